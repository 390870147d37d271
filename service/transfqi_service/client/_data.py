"""Files, frames and arrays as the service takes them. Frames are told by their methods, not imported."""

import io
import math
import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO, Protocol


class Frame(Protocol):
    """A pandas or polars DataFrame."""

    @property
    def columns(self) -> Any: ...


def as_file(data: str | os.PathLike[str] | Frame) -> BinaryIO:
    """A file that can be read again from its start, as a repeated request must."""
    if isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        return path.open("rb") if path.is_file() else io.BytesIO(path.read_bytes())
    frame: Any = data
    file = io.BytesIO()
    if hasattr(frame, "write_parquet"):
        frame.write_parquet(file)
    elif hasattr(frame, "to_csv"):
        # pandas needs another package for Parquet. A named index, such as the patient, is data.
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        (frame.reset_index(named) if named else frame).to_csv(file, index=False)
    else:
        raise TypeError(f"Expected a path, or a pandas or polars DataFrame, not {type(data).__name__}.")
    return file


def as_states(states: Iterable[Any] | Frame) -> list[Any]:
    rows: Any = states
    if hasattr(rows, "to_dicts"):
        rows = rows.to_dicts()
    elif hasattr(rows, "columns"):
        rows = rows.to_dict("records")
    return [_state(state, index) for index, state in enumerate(rows)]


def as_plain(value: Any) -> Any:
    """Builtins in place of numpy's numbers and arrays, for JSON."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_plain(each) for key, each in value.items()}
    return [as_plain(each) for each in value] if isinstance(value, list | tuple) else value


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
