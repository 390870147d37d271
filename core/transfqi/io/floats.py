"""Reading plain numbers straight to floats, which take a third of the memory of text and floats together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from transfqi.io.cells import MISSING


def read_with_floats(
    path: Path, may_be_float: Sequence[bool], *, separator: str, skip_lines: int
) -> pl.DataFrame | None:
    """The rows after `skip_lines`, or None wherever reading all as text might give another result."""
    if not any(may_be_float) or separator == ";":  # Between semicolons, 1.234 may be over a thousand.
        return None
    options: dict[str, Any] = {"separator": separator, "skip_lines": skip_lines, "null_values": MISSING}
    options |= {"has_header": False, "glob": False}
    try:
        guessed = pl.scan_csv(path, **options).collect_schema().dtypes()
        schema = {
            str(position): pl.Float64 if is_allowed and dtype.is_numeric() else pl.String
            for position, (is_allowed, dtype) in enumerate(zip(may_be_float, guessed, strict=True))
        }
        cells = pl.read_csv(path, schema=schema, **options)
    except (pl.exceptions.PolarsError, ValueError):
        return None
    is_in_doubt = pl.any_horizontal(
        pl.col(pl.Float64).is_nan().any(),  # spelled in a way that does not mean missing
        pl.col(pl.String).str.contains(",", literal=True).any(),  # perhaps a decimal comma
        pl.all_horizontal(pl.all().is_null()).any(),  # a row that is either empty or all missing
    )
    return None if cells.select(is_in_doubt).item() else cells
