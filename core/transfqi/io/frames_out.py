"""Columns as a frame of the kind that the user handed over."""

import sys
from typing import Any

from transfqi.types import Columns


def frame_like(given: Any, columns: Columns) -> Any:
    """A pandas frame keeps its index. What is no frame gets the columns as they are."""
    if (pandas := sys.modules.get("pandas")) and isinstance(given, pandas.DataFrame):
        return pandas.DataFrame(columns, index=given.index)
    if (polars := sys.modules.get("polars")) and isinstance(given, polars.DataFrame):
        return polars.DataFrame(
            {name: cells.astype(str) if cells.dtype == object else cells for name, cells in columns.items()}
        )
    return columns
