"""A file's cells, still as text, under the header that the user wrote."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import NoReturn

import polars as pl

from transfqi_service.errors import InvalidInputError


@dataclass(frozen=True)
class Column:
    name: str
    cells: pl.Series
    row_numbers: pl.Series

    def refuse(self, faulty: pl.Series, cause: str) -> None:
        """Raise if any cell is faulty, naming the first of them but never its value."""
        if faulty.any():
            rows = self.row_numbers.filter(faulty)
            others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
            raise InvalidInputError(f"Column {self.name!r}, row {rows[0]}{others}: {cause}.")


@dataclass(frozen=True)
class Table:
    header: list[str]
    cells: pl.DataFrame
    row_numbers: pl.Series
    """As a spreadsheet shows them: the header and empty rows count."""

    def column(self, name: str) -> Column:
        if name not in self.header:
            self._refuse_absent(name)
        if self.header.count(name) > 1:
            raise InvalidInputError(f"The header has more than one column {name!r}.")
        return Column(name, self.cells.to_series(self.header.index(name)), self.row_numbers)

    def _refuse_absent(self, name: str) -> NoReturn:
        # The header is not listed: in a file that lacks one, it would be a patient's row.
        by_lower_case = {column.lower(): column for column in self.header}
        close = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.8)
        hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
        if len(self.header) == 1:
            hint = " It has one column only; columns must be separated by commas."
        raise InvalidInputError(f"The file has no column {name!r}.{hint}")
