"""How much an upload may hold. Each refusal names the setting that raises the limit."""

import re
from dataclasses import dataclass

import numpy as np

from transfqi_service.errors import InvalidInputError, TooLargeError
from transfqi_service.settings import Settings

BYTES_PER_CELL = 8
NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


@dataclass(frozen=True)
class Limits:
    settings: Settings

    def check_bytes(self, count: int, what: str = "The upload") -> None:
        self._check(count, "max_upload_bytes", what, "bytes")

    def check_shape(self, rows: int, columns: int) -> None:
        self._check(rows, "max_rows", "The upload", "rows")
        self._check(columns, "max_columns", "The upload", "columns")

    def check_cells(self, rows: int, columns: int, text_bytes: int = 0) -> None:
        """For formats in which an empty or repeated cell takes no room until it is read."""
        self.check_shape(rows, columns)
        self.check_bytes(rows * columns * BYTES_PER_CELL + text_bytes, "Unpacked, the table")

    def check_json(self, json: bytes, row_depth: int | None = None) -> None:
        """Its nesting, and the number of objects at `row_depth`, without the time and memory of parsing."""
        marks = np.frombuffer(re.sub(rb"\\.", b"", json).translate(None, NOT_STRUCTURE), np.uint8)
        steps = np.zeros(256, np.int8)
        steps[list(b"[{")], steps[list(b"]}")] = 1, -1
        marks = marks[~np.logical_xor.accumulate(marks == ord('"'))]  # those outside strings
        depths = steps[marks].cumsum(dtype=np.int32)
        if depths.max(initial=0) > (limit := self.settings.max_json_depth):
            raise InvalidInputError(
                f"The JSON is nested more than {limit} deep, the limit set by TRANSFQI_MAX_JSON_DEPTH."
            )
        if row_depth is not None:
            self.check_shape(int(np.count_nonzero((marks == ord("{")) & (depths == row_depth))), 0)

    def _check(self, count: int, setting: str, what: str, unit: str) -> None:
        if count > (limit := int(getattr(self.settings, setting))):
            raise TooLargeError(
                f"{what} has more than {limit:,} {unit}, the limit set by TRANSFQI_{setting.upper()}."
            )
