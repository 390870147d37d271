"""The brackets of a JSON text, found a block at a time without the time and memory of parsing."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from transfqi.types import Bools, Ints

BLOCK = 1 << 20  # so that the arrays stay at some tens of MB, even for nothing but brackets
_IS_MARK = bytes(byte in b'"[]{}' for byte in range(256))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def brackets(json: bytes) -> Iterator[tuple[Ints, NDArray[np.int64], Bools]]:
    """For those outside strings: their places, the depth after each, and which of them open an object."""
    start, depth, in_string = 0, 0, False
    while start < len(json):
        block = re.sub(rb"(?s)\\.", b"__", json[start : start + BLOCK])
        places = np.flatnonzero(np.frombuffer(block.translate(_IS_MARK), bool))
        marks = np.frombuffer(block, np.uint8)[places]
        is_quote = marks == ord('"')
        outside = (np.logical_xor.accumulate(is_quote) == in_string) & ~is_quote
        steps = _STEPS[marks[outside]]
        yield start + places[outside], depth + steps.cumsum(dtype=np.int64), marks[outside] == ord("{")
        depth += int(steps.sum())
        in_string ^= bool(is_quote.sum() % 2)
        start += len(block) + block.endswith(b"\\")  # What a last backslash escapes is no mark.
