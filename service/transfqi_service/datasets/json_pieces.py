"""A JSON dataset, parsed a piece at a time: as Python objects, all of it would take 19 times its size."""

from collections.abc import Iterator
from itertools import pairwise

from pydantic import ValidationError

from transfqi.errors import InputError, TooLargeError, describe_faults
from transfqi.io.limits import Limits
from transfqi.io.nesting import brackets
from transfqi_service.datasets.schemas import JsonDataset

ROW_DEPTH = 3  # the body, its list of transitions, and each of those
# A piece is about one block of `brackets`. This leaves room for 2,000 features with long names, many times.
MAX_PIECE_BYTES = 5_000_000


def parse_pieces(body: bytes, limits: Limits) -> Iterator[JsonDataset]:
    """Datasets with the body's name and features, whose transitions in turn are the body's."""
    limits.check_json(body, ROW_DEPTH)
    edges, done = _edges(body), 0
    first, last = edges[0], edges[-1]
    if max(end - start for start, end in pairwise(edges)) + first + len(body) - last > MAX_PIECE_BYTES:
        raise TooLargeError(
            f"One transition, or what is not a transition, takes megabytes of the JSON. At most "
            f"{MAX_PIECE_BYTES:,} bytes are read at a time. Is `transitions` a list of objects?"
        )
    for start, end in pairwise(edges):
        if end < last:  # Without the comma before the next piece. If there is none, the parser will say so.
            text = body[start:end].rstrip(b" \t\r\n")
            end = start + len(text) - 1 if text.endswith(b",") else end + 1
        try:
            piece = JsonDataset.model_validate_json(body[:first] + body[start:end] + body[last:])
        except ValidationError as error:
            if error.errors(include_input=False)[0]["type"] == "json_invalid":
                skipped = _blank(body, first, start), _blank(body, end, last)
                _refuse_syntax(b"".join([body[:first], skipped[0], body[start:end], skipped[1], body[last:]]))
            raise InputError(_describe(error, done)) from None
        done += len(piece.transitions)
        yield piece


def _edges(body: bytes) -> list[int]:
    """Where each piece's first transition starts, and then where their list ends."""
    starts: list[int] = []
    end, last_start = None, 0
    for places, depths, opens_object in brackets(body):
        if len(objects := places[opens_object & (depths == ROW_DEPTH)]):
            starts.append(int(objects[0]))
            last_start = int(objects[-1])
        if starts and end is None and len(ends := places[(depths < ROW_DEPTH - 1) & (places > starts[0])]):
            end = int(ends[0])
    if len(starts) < 2:
        return [0, len(body)]
    if end is not None and end < last_start:
        raise InputError("body: its objects must all be in one list, `transitions`. Check the brackets.")
    return [*starts, end or len(body)]


def _blank(body: bytes, start: int, end: int) -> bytes:
    """White space in place of these bytes, after which lines and columns are numbered as in the body."""
    return b"\n" * body.count(b"\n", start, end) + b" " * (
        end - max(body.rfind(b"\n", start, end) + 1, start)
    )


def _refuse_syntax(json: bytes) -> None:
    try:
        JsonDataset.model_validate_json(json)
    except ValidationError as error:
        raise InputError(_describe(error, 0)) from None


def _describe(error: ValidationError, done: int) -> str:
    faults = error.errors(include_input=False, include_url=False)
    for fault in faults:
        match fault["loc"]:
            case ("transitions", int(row), *rest):
                fault["loc"] = ("transitions", done + row, *rest)
    return describe_faults(faults)
