"""Files, frames and arrays as the service takes them. Frames are told by their methods, not imported."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from transfqi.io.frames import Frame


def as_states(states: Iterable[Any] | Frame) -> list[Any]:
    rows: Any = states
    if hasattr(rows, "to_dicts"):
        rows = rows.to_dicts()
    elif hasattr(rows, "columns"):
        rows = rows.to_dict("records")
    return [_state(state, index) for index, state in enumerate(rows)]


def _state(state: Any, index: int) -> Any:
    if hasattr(state, "items"):  # A row of a pandas frame is no Mapping, but goes by name too.
        return {name: _value(value, index) for name, value in state.items()}
    if isinstance(state, str) or not isinstance(state, Iterable):
        raise ValueError(f"states[{index}]: expected a list or a dict. Put a single state in a list.")
    return [_value(value, index) for value in state]


def _value(value: Any, index: int) -> float | str | None:
    value = value.item() if hasattr(value, "item") else value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        return int(value)  # True and False are 1 and 0, as in an uploaded frame.
    if not isinstance(value, float | Decimal) or math.isinf(value):
        raise ValueError(f"states[{index}]: expected finite numbers, text or None.")
    return None if math.isnan(value) else float(value)
