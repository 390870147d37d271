"""An HTTP request to a file on disk, and from there into the pipeline on a thread."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import anyio
from fastapi import HTTPException, Request
from pydantic import ValidationError
from python_multipart.multipart import parse_options_header
from starlette.datastructures import FormData, UploadFile
from starlette.requests import ClientDisconnect
from starlette.types import Message

from transfqi_service.context import Context
from transfqi_service.datasets.background import in_background
from transfqi_service.datasets.formats.limits import Limits
from transfqi_service.datasets.formats.reading import ReadOptions
from transfqi_service.datasets.ingest import ingest_file, ingest_json
from transfqi_service.datasets.schemas import Dataset, UploadFields
from transfqi_service.errors import InvalidInputError, UnsupportedMediaError, describe_faults
from transfqi_service.storage import explaining_full_disk

MAX_FIELD_BYTES = 1 << 20


async def receive_dataset(context: Context, request: Request) -> Dataset:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    receive = {"application/json": _receive_json, "multipart/form-data": _receive_form}.get(media_type)
    if receive is None:
        raise UnsupportedMediaError("Send application/json, or multipart/form-data with a `file`.")
    request = within_limits(Limits(context.settings), request)
    with (
        explaining_full_disk("The temporary folder for uploads"),
        TemporaryDirectory(prefix="transfqi-upload-") as folder,
    ):
        try:
            return await receive(context, request, Path(folder) / "upload")
        except ClientDisconnect:
            raise InvalidInputError("The upload was cut off.") from None


def within_limits(limits: Limits, request: Request) -> Request:
    """The request, refused at once if it declares too many bytes, or else as soon as they have come."""
    declared = request.headers.get("content-length", "")
    limits.check_bytes(int(declared) if declared.isdecimal() else 0)
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        limits.check_bytes(received)
        return message

    return Request(request.scope, receive)


def to_its_end(request: Request) -> Request:
    """The form, refused if it stops short. The parser alone would drop the last part unnoticed."""
    _, parameters = parse_options_header(request.headers["content-type"])
    closing = b"--" + parameters.get(b"boundary", b"") + b"--"
    recent, is_closed = b"", False

    async def receive() -> Message:
        nonlocal recent, is_closed
        message = await request.receive()
        recent = recent[-len(closing) :] + message.get("body", b"")
        is_closed = is_closed or closing in recent
        if not (is_closed or message.get("more_body")):
            raise HTTPException(400, "The multipart form was cut off: it lacks its closing boundary.")
        return message

    return Request(request.scope, receive)


async def _receive_json(context: Context, request: Request, path: Path) -> Dataset:
    async with await anyio.open_file(path, "wb") as file:
        async for chunk in request.stream():
            await file.write(chunk)
    return await in_background(ingest_json, context, path)


async def _receive_form(context: Context, request: Request, path: Path) -> Dataset:
    async with to_its_end(request).form(max_part_size=MAX_FIELD_BYTES) as form:
        fields, options = await _read_fields(form)
        upload = form.get("file")
        if not isinstance(upload, UploadFile):
            raise InvalidInputError("file: required, as a file (with curl: -F file=@data.csv).")
        with path.open("wb") as file:
            await in_background(shutil.copyfileobj, upload.file, file, 1 << 20)
    return await in_background(ingest_file, context, path, fields, options)


async def _read_fields(form: FormData) -> tuple[UploadFields, ReadOptions]:
    fields: dict[str, str | bytes] = {}
    for key, value in form.items():
        if len(form.getlist(key)) > 1:
            raise InvalidInputError(f"{key}: sent more than once.")
        # `columns` may come as a file. Browsers send an empty string for a field left blank.
        if key != "file" and value != "":
            fields[key] = value if isinstance(value, str) else await value.read(MAX_FIELD_BYTES)
    options = {key: fields.pop(key) for key in ReadOptions.model_fields if key in fields}
    try:
        return UploadFields.model_validate(fields), ReadOptions.model_validate(options)
    except ValidationError as error:
        raise InvalidInputError(describe_faults(error.errors())) from None
