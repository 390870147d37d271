"""Uploading. The browser sends the file for its preview and again to store it, so nothing is staged here."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi import Request, Response
from starlette.datastructures import FormData, UploadFile
from starlette.requests import ClientDisconnect

from transfqi_service.console.columns import ROLES, Preview, chosen_columns
from transfqi_service.console.pages import MAX_FIELDS, go_to, page_router, render, text, validated
from transfqi_service.context import Context, ContextDep
from transfqi_service.datasets.background import in_background
from transfqi_service.datasets.formats import read_table
from transfqi_service.datasets.formats.limits import Limits
from transfqi_service.datasets.formats.reading import Reading, ReadOptions
from transfqi_service.datasets.ingest import ingest_file
from transfqi_service.datasets.schemas import Dataset, UploadFields
from transfqi_service.datasets.upload import to_its_end, within_limits
from transfqi_service.errors import InvalidInputError, ServiceError, UnsupportedMediaError
from transfqi_service.storage import explaining_full_disk

FOLDER = "The temporary folder for uploads"

router = page_router("/upload")


@router.get("")
def upload_form(request: Request) -> Response:
    return render(request, "upload.html", form=FormData(), preview=None)


@router.post("")
async def upload(context: ContextDep, request: Request) -> Response:
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        raise UnsupportedMediaError("Send the form as multipart/form-data.")
    bounded = to_its_end(within_limits(Limits(context.settings), request))
    try:
        with explaining_full_disk(FOLDER):
            async with bounded.form(max_files=1, max_fields=MAX_FIELDS) as form:
                return await in_background(_preview_or_store, context, request, form)
    except ClientDisconnect:
        raise InvalidInputError("The upload was cut off.") from None


def _preview_or_store(context: Context, request: Request, form: FormData) -> Response:
    preview, fault = None, None
    try:
        with explaining_full_disk(FOLDER), TemporaryDirectory(prefix="transfqi-upload-") as folder:
            path = _save(form, Path(folder) / "upload")
            options = validated(
                ReadOptions, {key: text(form, key) or None for key in ReadOptions.model_fields}
            )
            expected = [text(form, "known_column")] if text(form, "known_column") else ["action", "reward"]
            preview = Preview.of(read_table(path, Reading(Limits(context.settings), options, expected)))
            if "store" in form:
                return go_to(request, f"/console/datasets/{_store(context, path, options, preview, form).id}")
    except ServiceError as error:
        fault = error
    return render(request, "upload.html", fault, form=form, preview=preview, roles=ROLES)


def _save(form: FormData, path: Path) -> Path:
    sent = form.get("file")
    if not (isinstance(sent, UploadFile) and sent.filename):
        raise InvalidInputError("Choose a file.")
    with path.open("wb") as file:
        shutil.copyfileobj(sent.file, file, 1 << 20)
    return path


def _store(context: Context, path: Path, options: ReadOptions, preview: Preview, form: FormData) -> Dataset:
    name = text(form, "name") or getattr(form["file"], "filename", None)
    fields = validated(UploadFields, {"name": name})
    if text(form, "layout") != "transitions":
        fields.columns = chosen_columns(preview, form)
    return ingest_file(context, path, fields, options)
