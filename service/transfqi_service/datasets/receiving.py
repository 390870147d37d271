"""A request's body to a temporary file, within the limit on bytes."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import anyio
from fastapi import HTTPException, Request
from starlette.datastructures import FormData
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from transfqi.errors import InputError
from transfqi.io.limits import Limits
from transfqi_service.infra.storage import explaining_full_disk

MAX_FIELD_BYTES = 1 << 20


@asynccontextmanager
async def received_body(request: Request, limits: Limits) -> AsyncIterator[Path]:
    async with _scratch_path() as path:
        async with await anyio.open_file(path, "wb") as file:
            async for block in _blocks(request, limits):
                await file.write(block)
        yield path


@asynccontextmanager
async def received_form(
    request: Request, limits: Limits, **counts: int
) -> AsyncIterator[tuple[FormData, Path]]:
    """The form, and the place of its `file` if it has one. `counts` are `max_files` and `max_fields`."""
    async with _scratch_path() as path:
        parser = _FormParser(request, limits, path, **counts)
        try:
            form = await parser.parse()
            if not parser.is_closed:  # The parser alone would drop the last part unnoticed.
                raise MultiPartException("The multipart form was cut off: it lacks its closing boundary.")
            yield form, path
        except MultiPartException as error:
            raise HTTPException(400, error.message) from None
        finally:
            parser.close()


class _FormParser(MultiPartParser):
    """Writes the `file` straight to a path. Starlette's own spool has no name, and would need copying."""

    def __init__(self, request: Request, limits: Limits, path: Path, **counts: int) -> None:
        blocks = _blocks(request, limits)
        super().__init__(request.headers, blocks, max_part_size=MAX_FIELD_BYTES, **counts)
        self._path, self._opened, self.is_closed = path, ExitStack(), False

    def on_headers_finished(self) -> None:
        super().on_headers_finished()
        if upload := self._current_part.file:
            self._opened.enter_context(upload.file)
            if self._current_part.field_name == "file":
                upload.file = self._opened.enter_context(self._path.open("wb"))

    def on_end(self) -> None:
        self.is_closed = True

    def close(self) -> None:
        self._opened.close()


async def _blocks(request: Request, limits: Limits) -> AsyncGenerator[bytes, None]:
    """Refused at once if the request declares too many bytes, or else as soon as they have come."""
    declared = request.headers.get("content-length", "")
    limits.check_bytes(int(declared) if declared.isdecimal() else 0)
    received = 0
    try:
        async for block in request.stream():
            received += len(block)
            limits.check_bytes(received)
            yield block
    except ClientDisconnect:
        raise InputError("The upload was cut off.") from None


@asynccontextmanager
async def _scratch_path() -> AsyncIterator[Path]:
    with explaining_full_disk("The temporary folder for uploads"):
        folder = TemporaryDirectory(prefix="transfqi-upload-")
        try:
            yield Path(folder.name) / "upload"
        finally:
            await anyio.to_thread.run_sync(
                folder.cleanup
            )  # Removing a large file would stall other requests.
