"""The stage of each row in a file of states, and so the columns that the file must have."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from transfqi.errors import InputError
from transfqi.io import cells
from transfqi.io.decimals import Notation
from transfqi.io.names import find_column, fold
from transfqi.io.table import Table


def read(
    table: Table, card: Mapping[str, Any], stage: float | None, decimal: str | None
) -> tuple[dict[str, pl.Series], list[str]]:
    """The stage's column by name, if the model has stages; and the other features that the rows need."""
    known = {each["value"]: each["features"] for each in card.get("stages") or []}
    if not known:
        if stage is not None:
            raise InputError("--stage: this model has no stages.")
        return {}, card["features"]
    name, listed = card["stages"][0]["feature"], ", ".join(f"{value:g}" for value in known)
    if fold(name) in map(fold, table.header):
        if stage is not None:
            raise InputError(f"The file has a column {name!r}, so leave out --stage.")
        column = find_column(table, name)
        values = cells.numbers(Notation([column], table.delimiter, decimal).numbers(column))
        column.refuse(~values.is_in(list(known)).fill_null(False), f"none of the model's stages ({listed})")
    elif stage is None:
        raise InputError(f"The file has no column {name!r}. Add it, or give --stage, one of {listed}.")
    elif stage not in known:
        raise InputError(f"--stage: expected one of the model's stages, {listed}.")
    else:
        values = pl.repeat(stage, table.cells.height, dtype=pl.Float64, eager=True)
    needed = {feature for value in values.unique() for feature in known[value]} - {name}
    return {name: values}, [feature for feature in card["features"] if feature in needed]
