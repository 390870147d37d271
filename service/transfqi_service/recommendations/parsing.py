"""Reading a request's body at a bounded cost. Parsing holds the interpreter, so its size is checked first."""

from contextlib import suppress
from typing import TypeVar

import numpy as np
import orjson
from pydantic import ValidationError

from transfqi.errors import InputError, TooLargeError, describe_faults
from transfqi_service.recommendations import matrices
from transfqi_service.recommendations.schemas import StatesRequest

Body = TypeVar("Body", bound=StatesRequest)

SPARE_VALUES, VALUES_PER_STATE = 500_000, 100  # about as many as the limit on bytes has room for
MOST_FIELDS = 100  # each unknown one would get an error of its own
# A matrix pays from about fifty states. Past the upper end, a body that is read twice would hold others up.
MATRIX_BYTES = range(4096, 2 << 20)
NOT_COUNTED = bytes(set(range(256)) - set(b'"[{,'))


def parse(content: bytes, schema: type[Body], max_states: int, *, verbatim: bool = False) -> Body:
    """Many states of numbers and nulls come as one matrix of floats, unless they are wanted `verbatim`."""
    body = _with_matrix(content, schema) if len(content) in MATRIX_BYTES and not verbatim else None
    body = body or _validated(content, schema)
    if len(body.states) > max_states:
        raise _too_many_states(max_states)
    return body


def _with_matrix(content: bytes, schema: type[Body]) -> Body | None:
    if parts := matrices.cut_out(content):
        matrix, rest = parts
        with suppress(InputError):  # The whole body is then read, for a message with the right position.
            if (body := _validated(rest, schema)).states == matrices.STAND_IN:
                return body.model_copy(update={"states": matrix})
    return None


def _validated(content: bytes, schema: type[Body]) -> Body:
    try:
        fields = orjson.loads(content)
        if isinstance(fields, dict) and len(fields) > MOST_FIELDS:
            raise InputError(f"body: expected only the fields {list(schema.model_fields)}.")
        return schema.model_validate(fields)
    except orjson.JSONDecodeError as error:
        raise InputError(
            f"The body is not valid JSON at line {error.lineno}, column {error.colno}. "
            "Numbers must be finite: send null, not NaN or Infinity, for a value that was not measured."
        ) from None
    except ValidationError as error:
        raise InputError(describe_faults(error.errors())) from None


def parse_large(content: bytes, schema: type[Body], max_states: int, *, verbatim: bool = False) -> Body:
    containers, commas = _count_marks(content)
    if containers > 2 * max_states + len(schema.model_fields):  # each state, and its allowed actions
        raise _too_many_states(max_states)
    if commas > (limit := SPARE_VALUES + VALUES_PER_STATE * max_states):
        raise TooLargeError(
            f"states: at most {limit:,} values a request (TRANSFQI_MAX_STATES). Send them in batches."
        )
    return parse(content, schema, max_states, verbatim=verbatim)


def _count_marks(content: bytes) -> tuple[int, int]:
    """The lists and objects, and the commas, outside strings."""
    unescaped = content.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in content else content
    marks = np.frombuffer(unescaped.translate(None, NOT_COUNTED), np.uint8)
    quotes = marks == ord('"')
    outside = ~(np.logical_xor.accumulate(quotes) | quotes)
    commas = int(np.count_nonzero(outside & (marks == ord(","))))
    return int(np.count_nonzero(outside)) - commas, commas


def _too_many_states(limit: int) -> TooLargeError:
    return TooLargeError(f"states: at most {limit} a request (TRANSFQI_MAX_STATES). Send them in batches.")
