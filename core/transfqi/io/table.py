"""A file's cells, still as text, under the header that the user wrote."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NoReturn

import polars as pl

from transfqi.errors import InputError

Codes = Mapping[str, float | None]
"""The number behind each value label: None if it means missing, and absent if the file gives none."""


@dataclass(frozen=True)
class Column:
    name: str
    cells: pl.Series
    row_numbers: pl.Series
    codes: Codes | None = None
    """Set if the cells are value labels, or a factor's levels."""

    def refuse(self, faulty: pl.Series, cause: str) -> None:
        """Raise if any cell is faulty, naming the first of them but never its value."""
        if faulty.any():
            rows = self.row_numbers.filter(faulty)
            others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
            raise InputError(f"Column {self.name!r}, row {rows[0]}{others}: {cause}.")


@dataclass(frozen=True)
class Table:
    header: list[str]
    """Trimmed names. An unnamed index column is left out; another unnamed column has the name ""."""
    cells: pl.DataFrame
    """Text or null, or floats if the reading allows. A typed cell is written as 4.1, true or 2024-01-31."""
    row_numbers: pl.Series
    """As a spreadsheet shows them: a title, the header and empty rows count."""
    delimiter: str | None = ","
    """A comma, semicolon, tab, bar or space; None for a format with typed cells, which has none."""
    warnings: list[str] = field(default_factory=list)
    """What reading assumed or left out. `ingest` puts them before the log's own."""
    codes: Mapping[str, Codes] = field(default_factory=dict)
    """By name, for the columns whose cells are value labels or a factor's levels."""

    def column(self, name: str) -> Column:
        if name not in self.header:
            self._refuse_absent(name)
        if self.header.count(name) > 1:
            raise InputError(f"The header has more than one column {name!r}.")
        cells = self.cells.to_series(self.header.index(name))
        return Column(name, cells, self.row_numbers, self.codes.get(name))

    def _refuse_absent(self, name: str) -> NoReturn:
        # The header is not listed: in a file that lacks one, it would be a patient's row.
        by_lower_case = {column.lower(): column for column in self.header}
        close = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.8)
        hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
        if len(self.header) == 1:
            hint = " It has one column only; separate columns by commas, semicolons or tabs."
        raise InputError(f"The file has no column {name!r}.{hint}")
