"""A multipart form, block by block. Its `file` goes straight to a path, which Starlette's spool lacks."""

import io
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from fastapi import HTTPException
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.datastructures import FormData, UploadFile

# Every part but the `file` is kept in memory. The largest in real use is `columns`, of some kilobytes.
MAX_FIELD_BYTES = 1 << 20
MAX_ALL_FIELDS_BYTES = 16 << 20


class FormReader:
    """Feed it with `write`, then take its `form`. A form that cannot be parsed is a 400."""

    def __init__(self, content_type: str, path: Path, max_files: int = 1000, max_fields: int = 1000) -> None:
        self._path, self._opened = path, ExitStack()
        self._limits = {"files": max_files, "fields": max_fields}
        self._counts = dict.fromkeys(self._limits, 0)
        self._items: list[tuple[str, str | UploadFile]] = []
        self._bytes_in_memory, self._is_complete = 0, False
        self._header_name, self._header_value = bytearray(), bytearray()
        self._begin_part()
        if not (boundary := parse_options_header(content_type)[1].get(b"boundary")):
            raise HTTPException(400, "Missing boundary in multipart.")
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_part_begin": self._begin_part,
                    "on_header_field": lambda data, start, end: self._header_name.extend(data[start:end]),
                    "on_header_value": lambda data, start, end: self._header_value.extend(data[start:end]),
                    "on_header_end": self._end_header,
                    "on_headers_finished": self._open_part,
                    "on_part_data": self._add_to_part,
                    "on_part_end": self._end_part,
                    "on_end": self._end,
                },
            )
        except FormParserError:
            raise HTTPException(400, "The multipart boundary is too long.") from None

    def write(self, block: bytes) -> None:
        try:
            self._parser.write(block)
        except FormParserError:
            raise HTTPException(400, "Invalid multipart data.") from None

    def form(self) -> FormData:
        if not self._is_complete:  # The parser alone would drop the last part unnoticed.
            raise HTTPException(400, "The multipart form was cut off: it lacks its closing boundary.")
        return FormData(self._items)

    def close(self) -> None:
        self._opened.close()

    def _begin_part(self) -> None:
        self._disposition: dict[bytes, bytes] = {}
        self._content: BinaryIO = io.BytesIO()

    def _end_header(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            self._disposition = parse_options_header(bytes(self._header_value))[1]
        self._header_name.clear()
        self._header_value.clear()

    def _open_part(self) -> None:
        if b"name" not in self._disposition:
            raise HTTPException(400, 'The Content-Disposition header field "name" must be provided.')
        kind = "files" if b"filename" in self._disposition else "fields"
        self._counts[kind] += 1
        if self._counts[kind] > self._limits[kind]:
            raise HTTPException(400, f"Too many {kind}. Maximum number of {kind} is {self._limits[kind]}.")
        if kind == "files" and self._disposition[b"name"] == b"file":
            self._opened.close()  # an earlier one
            self._content = self._opened.enter_context(self._path.open("wb"))

    def _add_to_part(self, data: bytes, start: int, end: int) -> None:
        self._content.write(data[start:end])
        if isinstance(self._content, io.BytesIO):
            self._bytes_in_memory += end - start
            if self._content.tell() > MAX_FIELD_BYTES or self._bytes_in_memory > MAX_ALL_FIELDS_BYTES:
                raise HTTPException(
                    400,
                    f"The form's other parts may have {MAX_FIELD_BYTES:,} bytes each, and "
                    f"{MAX_ALL_FIELDS_BYTES:,} in all. Send data as `file` (with curl: -F file=@data.csv).",
                )

    def _end_part(self) -> None:
        self._content.seek(0)  # which also flushes
        name, filename = _decoded(self._disposition[b"name"]), self._disposition.get(b"filename")
        if filename is None:
            self._items.append((name, _decoded(self._content.read())))
        else:
            self._items.append((name, UploadFile(self._content, filename=_decoded(filename))))

    def _end(self) -> None:
        self._is_complete = True


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")  # HTTP's older default
