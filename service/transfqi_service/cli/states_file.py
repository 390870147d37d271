"""A file to a model's states, by the rules that read the log it was fitted on."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from transfqi.data.bounds import LARGEST
from transfqi.errors import InputError
from transfqi.io import cells
from transfqi.io.decimals import Notation
from transfqi.io.formats import read_table
from transfqi.io.limits import Limits
from transfqi.io.names import find_column
from transfqi.io.reading import Reading, ReadOptions
from transfqi.io.table import Column, Table
from transfqi.validation import validated
from transfqi_service.cli import stages


def read(path: Path, features: Sequence[str], *, encoding: str | None, sheet: str | None) -> Table:
    options = validated(ReadOptions, {"encoding": encoding, "sheet": sheet})
    return read_table(path, Reading(Limits(), options, features))


def states(
    table: Table, card: Mapping[str, Any], stage: float | None, decimal: str | None
) -> tuple[pl.DataFrame, list[str]]:
    """A column for each feature, of the kind that the model has it as; and what reading assumed."""
    categories = card["categories"]
    values, needed = stages.read(table, card, stage, decimal)
    found = {name: find_column(table, name) for name in needed}
    notation = Notation([found[name] for name in needed if name not in categories], table.delimiter, decimal)
    try:
        values |= {
            name: _labels(column, categories[name])
            if name in categories
            else _numbers(notation.numbers(column))
            for name, column in found.items()
        }
    except InputError as error:
        raise InputError(str(error).replace("`decimal` in `columns`", "--decimal")) from None
    frame = pl.DataFrame(values).select(
        pl.col(name) if name in values else pl.lit(None).alias(name) for name in card["features"]
    )
    return frame, [*table.warnings, *notation.warnings]


def _numbers(column: Column) -> pl.Series:
    values = _numbers_or_booleans(column)
    column.refuse(values.abs() > LARGEST, f"a number beyond ±{LARGEST:g}")
    return values


def _numbers_or_booleans(column: Column) -> pl.Series:
    with suppress(InputError):  # Its remedy, to declare a category, comes too late for a model.
        [values] = cells.feature(column)
        if values.dtype == pl.Float64:
            return values
    return cells.numbers(column)


def _labels(column: Column, known: Sequence[str]) -> pl.Series:
    """Whether 7.0 meant 7 depended on the rest of the uploaded column, so the model's categories decide."""
    written = cells.text(column)
    whole = written.str.replace(cells.WHOLE_FLOAT, "${1}")
    return whole.zip_with((whole.is_in(known) & ~written.is_in(known)).fill_null(False), written)
