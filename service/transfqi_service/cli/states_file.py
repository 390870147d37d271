"""A file to a model's states, by the rules that read the log it was fitted on."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from pydantic import ValidationError

from transfqi_service.datasets import cells
from transfqi_service.datasets.bounds import LARGEST
from transfqi_service.datasets.decimals import Notation
from transfqi_service.datasets.formats import read_table
from transfqi_service.datasets.formats.limits import Limits
from transfqi_service.datasets.formats.reading import Reading, ReadOptions
from transfqi_service.datasets.names import find_column
from transfqi_service.datasets.table import Column, Table
from transfqi_service.errors import InvalidInputError, describe_faults
from transfqi_service.settings import Settings


def read(path: Path, features: Sequence[str], *, encoding: str | None, sheet: str | None) -> Table:
    try:
        reading = Reading(Limits(Settings()), ReadOptions(encoding=encoding, sheet=sheet), features)
    except ValidationError as error:
        raise InvalidInputError(describe_faults(error.errors())) from None
    with TemporaryDirectory(prefix="transfqi-score-") as folder:
        copy = Path(folder) / "states"  # The reader leaves working copies beside its file.
        with path.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        return read_table(copy, reading)


def states(
    table: Table, features: Sequence[str], categories: Mapping[str, Sequence[str]], decimal: str | None
) -> tuple[pl.DataFrame, list[str]]:
    """A column for each feature, of the kind that the model has it as; and what reading assumed."""
    found = {name: find_column(table, name) for name in features}
    notation = Notation(
        [found[name] for name in features if name not in categories], table.delimiter, decimal
    )
    try:
        values = {
            name: _labels(column, categories[name])
            if name in categories
            else _numbers(notation.numbers(column))
            for name, column in found.items()
        }
    except InvalidInputError as error:
        raise InvalidInputError(str(error).replace("`decimal` in `columns`", "--decimal")) from None
    return pl.DataFrame(values), [*table.warnings, *notation.warnings]


def _numbers(column: Column) -> pl.Series:
    values = _numbers_or_booleans(column)
    column.refuse(values.abs() > LARGEST, f"a number beyond ±{LARGEST:g}")
    return values


def _numbers_or_booleans(column: Column) -> pl.Series:
    with suppress(InvalidInputError):  # Its remedy, to declare a category, comes too late for a model.
        [values] = cells.feature(column)
        if values.dtype == pl.Float64:
            return values
    return cells.numbers(column)


def _labels(column: Column, known: Sequence[str]) -> pl.Series:
    """Whether 7.0 meant 7 depended on the rest of the uploaded column, so the model's categories decide."""
    written = cells.text(column)
    whole = written.str.replace(cells.WHOLE_FLOAT, "${1}")
    return whole.zip_with((whole.is_in(known) & ~written.is_in(known)).fill_null(False), written)
