"""The columns that `columns` names, each read as what it is: a feature, an action, a reward and so on."""

import polars as pl

from transfqi.data import actions
from transfqi.data.columns import Columns, Propensity, Reward, WideColumns
from transfqi.errors import InputError
from transfqi.io import cells
from transfqi.io.decimals import Notation
from transfqi.io.names import find_column
from transfqi.io.table import Column, Table


class Roles:
    def __init__(self, table: Table, columns: Columns | WideColumns) -> None:
        self._columns = columns
        self.found = {name: find_column(table, name) for name in (*columns.quantities, *columns.spelled)}
        _refuse_two_names(self.found)
        quantities = [self.found[name] for name in columns.quantities]
        self.notation = Notation(quantities, table.delimiter, columns.decimal)

    def quantity(self, name: str) -> Column:
        return self.notation.numbers(self.found[name])

    def feature(self, name: str) -> pl.Series:
        """An earlier action is a category, unless it is a dose."""
        if name in self._columns.action_columns and name not in self._columns.cuts:
            return read_labels(self.found[name], self.notation).cast(pl.String)
        if name in self._columns.categorical:
            return cells.codes(self.found[name])
        return cells.feature(self.quantity(name))[0]

    def action(self, names: list[str]) -> pl.Series:
        cuts = self._columns.cuts
        if len(names) == 1 and names[0] not in cuts:
            return read_labels(self.found[names[0]], self.notation)
        return actions.joined(
            [
                actions.levels(name, cells.numbers(self.quantity(name)), cuts[name])
                if name in cuts
                else f"{name}=" + read_labels(self.found[name], self.notation).cast(pl.String)
                for name in names
            ]
        )

    def reward(self, reward: Reward) -> pl.Series:
        """A weighted sum is missing where any of its parts is."""
        if isinstance(reward, str):
            return cells.rewards(self.quantity(reward))
        first, *others = (weight * self.reward(name) for name, weight in reward.items())
        return sum(others, first)

    def propensity(self, propensity: Propensity, action: pl.Series) -> pl.Series:
        """The probability of the logged action."""
        if isinstance(propensity, str):
            return cells.numbers(self.quantity(propensity))
        column, of, labels = self.quantity(propensity.column), str(propensity.of), action.cast(pl.String)
        logged = labels.drop_nulls().unique().sort().to_list()
        if len(logged) > 2:
            raise InputError(
                f"Column {column.name!r}: `propensity` with `of` is for two actions, and there are "
                f"{len(logged):,}. Give a column with the probability of each row's own action."
            )
        if of not in logged:
            raise InputError(f"Column {column.name!r}: `of` is {of!r}, but the actions are {logged}.")
        chance = cells.numbers(column)
        return chance.zip_with((labels == of).fill_null(True), 1 - chance)


def title(names: list[str]) -> str:
    return "Column " + " or ".join(map(repr, names))


def read_labels(column: Column, notation: Notation) -> pl.Series:
    """Labels among which there are words stay as written; numbers lose the file's notation."""
    has_words = cells.clean(column.cells.unique()).str.contains(r"[^-+.,0-9]").any()
    return cells.labels(column if has_words else notation.text(column))


def _refuse_two_names(found: dict[str, Column]) -> None:
    """Under two spellings, the action or the reward could slip in among the features."""
    names: dict[str, str] = {}
    for name, column in found.items():
        if (first := names.setdefault(column.name, name)) != name:
            raise InputError(f"In `columns`, {first!r} and {name!r} name the same column.")


def placing_columns(table: Table, roles: dict[str, Column]) -> dict[str, pl.Series]:
    """The columns of a log that place a row in its episode, as yet without a time."""
    height = table.cells.height
    no_text = pl.repeat(None, height, dtype=pl.String, eager=True)
    no_ends = pl.repeat(False, height, eager=True)
    return {
        "row": table.row_numbers,
        "cohort": cells.ids(roles["cohort"]) if "cohort" in roles else no_text,
        "subject": cells.ids(roles["episode"]) if "episode" in roles else no_text,
        "time": pl.repeat(None, height, dtype=pl.Float64, eager=True),
        "terminal": cells.flags(roles["terminal"]) if "terminal" in roles else no_ends,
    }


def check_labels(labels: pl.Series) -> list[str]:
    is_number = labels.drop_nulls().unique().cast(pl.Float64, strict=False).is_not_null()
    if is_number.all() or not is_number.any():
        return []
    return ["The action column holds both numbers and words, so all of its labels were read as text."]


def row_number(row: int) -> str:
    return f"row {row}"
