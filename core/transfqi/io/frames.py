"""A path or a data frame as a file. Frames are told by their methods, so no frame library is imported."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, Protocol


class Frame(Protocol):
    """A pandas or polars DataFrame."""

    @property
    def columns(self) -> Any: ...


Source = str | os.PathLike[str] | Frame


def as_file(data: Source) -> BinaryIO:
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


def as_plain(value: Any) -> Any:
    """Builtins in place of numpy's numbers and arrays, for JSON."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_plain(each) for key, each in value.items()}
    return [as_plain(each) for each in value] if isinstance(value, list | tuple) else value
