"""Columns of text to typed columns. A cell that does not fit its column is an error, never a guess."""

import polars as pl

from transfqi_service.datasets.table import Column

MISSING = ["", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"]
FLAGS = dict.fromkeys(("1", "1.0", "true", "yes"), True) | dict.fromkeys(("0", "0.0", "false", "no"), False)
# Few enough digits to be exact in any JSON client, and no leading zero, which makes a code of a number.
INTEGER = r"^-?(0|[1-9][0-9]{0,14})(\.0*)?$"
NUMBER_WITH_COMMA = r"^[-+]?[0-9.]*[0-9],[0-9][0-9.,]*$"


def text(column: Column) -> pl.Series:
    stripped = column.cells.str.strip_chars()
    return stripped.set(stripped.is_in(MISSING).fill_null(False), None)


def ids(column: Column) -> pl.Series:
    """Text as it was written, so that 007 and 7 stay apart."""
    return required(column, text(column))


def required(column: Column, values: pl.Series) -> pl.Series:
    column.refuse(values.is_null(), "the value is missing, and every row needs one")
    return values


def numbers(column: Column) -> pl.Series:
    values, is_word = _parse_numbers(column)
    column.refuse(is_word, "not a number")
    return values


def flags(column: Column) -> pl.Series:
    words = required(column, text(column)).str.to_lowercase()
    values = words.replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
    column.refuse(values.is_null(), "not a flag; use 0 and 1, true and false, or yes and no")
    return values


def labels(column: Column) -> pl.Series:
    """Integers if every label is one (1.0 is 1), else text."""
    values = text(column)
    spellings = values.drop_nulls().unique(maintain_order=True)
    as_numbers = spellings.cast(pl.Float64, strict=False)
    if spellings.str.contains(INTEGER).all():
        return values.cast(pl.Float64).cast(pl.Int64)
    respelled = spellings.filter(as_numbers.is_not_null() & ~as_numbers.is_first_distinct())
    column.refuse(values.is_in(respelled.to_list()), "a number that an earlier row writes in another way")
    return values


def feature(*columns: Column) -> list[pl.Series]:
    """The columns that hold one feature: all as numbers, or all as text if none holds a number."""
    parsed = [_parse_numbers(column) for column in columns]
    if not any(is_word.any() for _, is_word in parsed):
        return [values for values, _ in parsed]

    number_count = sum(values.count() for values, _ in parsed)
    mostly_numbers = number_count >= sum(is_word.sum() for _, is_word in parsed)
    remedy = "Correct it, or list the feature under `categorical` in `columns`"
    for column, (values, is_word) in zip(columns, parsed, strict=True):
        if mostly_numbers:
            column.refuse(is_word, f"text in a feature of numbers. {remedy}")
        else:
            column.refuse(values.is_not_null(), f"a number in a feature of text. {remedy}")
            has_comma = column.cells.str.strip_chars().str.contains(NUMBER_WITH_COMMA)
            column.refuse(has_comma, f"a number written with a comma. {remedy}")
    return [text(column) for column in columns]


def _parse_numbers(column: Column) -> tuple[pl.Series, pl.Series]:
    """The column's numbers, and which cells are neither a number nor missing."""
    cells = column.cells
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() > cells.null_count() or not values.is_finite().all():
        # Only a column that is not plain numbers pays for cleaning.
        cells = text(column)
        values = cells.cast(pl.Float64, strict=False)
        column.refuse(~values.is_finite(), "not a finite number")
    return values, values.is_null() & cells.is_not_null()
