"""States that are numbers or null, read from JSON straight into a matrix. Anything else is left to orjson."""

import re
from typing import Any

import numpy as np

from transfqi.types import Floats

try:
    from simdjson import Parser

    CAN_READ = True
except ImportError:  # It has no wheels for Python 3.14 or later.
    CAN_READ = False

STAND_IN: list[Any] = [0]
_FOR_NULL = 9e307  # The parser fills a buffer with numbers only, and JSON has no NaN.
_KEY = re.compile(rb'"states" ?: ?(?=\[)')


def cut_out(content: bytes) -> tuple[Floats, bytes] | None:
    """A body's first `states`, if they are such rows of one length, and the body with `STAND_IN` there."""
    if not (CAN_READ and (key := _KEY.search(content))):
        return None
    start, next_quote = key.end(), content.find(b'"', key.end())
    end = content.rfind(b"]", start, next_quote if next_quote > 0 else None) + 1
    matrix = _read(content[start:end])
    return None if matrix is None else (matrix, b"%b%a%b" % (content[:start], STAND_IN, content[end:]))


def _read(text: bytes) -> Floats | None:
    if nulls := b"n" in text and text.count(b"null"):  # One letter is far quicker to seek.
        text = text.replace(b"null", b" %r " % _FOR_NULL)
    try:
        rows: Any = Parser().parse(text)
        numbers, widths = np.frombuffer(rows.as_buffer(of_type="d")), set(map(len, rows))
    except (RuntimeError, TypeError, ValueError):
        return None
    if nulls:
        if np.count_nonzero(is_null := numbers == _FOR_NULL) != nulls:
            return None
        numbers = np.where(is_null, np.nan, numbers)
    # The buffer is flat, and would hide both a short row and a list within a row.
    lists = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("["))
    return numbers.reshape(len(rows), *widths) if len(widths) == 1 and lists == 1 + len(rows) else None
