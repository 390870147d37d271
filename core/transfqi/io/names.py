"""Matching the names of columns and features, whatever their letter case and stray spaces."""

from collections.abc import Collection
from dataclasses import replace

from transfqi.errors import InputError
from transfqi.io.table import Column, Table


def fold(name: str) -> str:
    return " ".join(name.split()).casefold()


def matches(name: str, among: Collection[str]) -> list[str]:
    """The name itself if it is there, else every other spelling of it."""
    return [name] if name in among else [other for other in among if fold(other) == fold(name)]


def find_column(table: Table, name: str) -> Column:
    found = list(dict.fromkeys(matches(name, table.header)))
    if len(found) > 1:
        raise InputError(f"{name!r} could be the column {found[0]!r} or the column {found[1]!r}.")
    column = table.column(found[0] if found else name)
    return replace(column, cells=column.cells.alias("cells"))


def respell(names: Collection[str], like: Collection[str]) -> list[str]:
    """One task's feature names as another task spells them, wherever that is beyond doubt."""
    theirs = {name: matches(name, like) for name in names}
    return [
        found[0] if len(found) == 1 and matches(found[0], names) == [name] else name
        for name, found in theirs.items()
    ]
