"""A CSV file to a table of text.

Polars does the reading. Its errors quote cells and give no row, and it pads short rows in silence, so a
file in any doubt is walked with the standard library's slower reader to find the place.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from transfqi_service.datasets.table import Table
from transfqi_service.errors import InvalidInputError


def read_csv(path: Path) -> Table:
    header_row, header = next(_records(path), (0, []))
    if not header:
        raise InvalidInputError("The file is empty.")
    try:
        cells = pl.read_csv(path, has_header=False, skip_lines=header_row - 1, infer_schema=False, glob=False)
    except pl.exceptions.PolarsError:
        _check_rows(path, len(header))
        raise InvalidInputError(
            "The file is not well-formed CSV. Look for a quotation mark inside a cell that is not quoted."
        ) from None
    if _may_have_short_rows(path, cells):
        _check_rows(path, len(header))

    numbered = cells.with_row_index("row", offset=header_row).slice(1)
    if cells.to_series().has_nulls():
        numbered = numbered.filter(pl.any_horizontal(pl.exclude("row").is_not_null()))
    if numbered.is_empty():
        raise InvalidInputError("The file has no rows under its header.")
    return Table([name.strip() for name in header], numbered.drop("row"), numbered["row"])


def _records(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not an empty line, with its number."""
    number = 0
    with path.open("rb") as file:
        lines = (line.decode("utf-8" if index else "utf-8-sig") for index, line in enumerate(file))
        try:
            for number, record in enumerate(csv.reader(lines, strict=True), start=1):
                if record:
                    yield number, record
        except UnicodeDecodeError:
            raise InvalidInputError(f"Row {number + 1} is not UTF-8 text. Save as CSV UTF-8.") from None
        except csv.Error:
            raise InvalidInputError(
                f"Row {number + 1} is not well-formed CSV. Look for a stray quotation mark or line ending."
            ) from None


def _check_rows(path: Path, width: int) -> None:
    for number, record in _records(path):
        if len(record) != width:
            raise InvalidInputError(f"Row {number} has {len(record)} cells, but the header has {width}.")


def _may_have_short_rows(path: Path, cells: pl.DataFrame) -> bool:
    """A short row leaves the last column empty, and the file short of commas."""
    if not cells.to_series(-1).has_nulls():
        return False
    commas, has_quotes = 0, False
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            commas += block.count(b",")
            has_quotes |= b'"' in block
    if has_quotes:
        commas -= sum(cells.select(pl.all().str.count_matches(",", literal=True).sum()).row(0))
    return commas != cells.height * (cells.width - 1)
