"""A table to a log: which column is what, in the transition layout and in the trajectory layout."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from transfqi_service.datasets import cells
from transfqi_service.datasets.log import Log, Trajectories, next_columns, state_columns
from transfqi_service.datasets.schemas import Columns
from transfqi_service.datasets.table import Column, Table
from transfqi_service.errors import InvalidInputError

ROLES = ("action", "reward", "episode", "terminal", "cohort")
# Ignoring a column of one of these names would quietly change what is fitted.
LOOKALIKES = {role: role for role in ROLES} | dict.fromkeys(("done", "terminals", "terminated"), "terminal")


def read_trajectory_layout(table: Table, columns: Columns) -> Log:
    rows = _shared_columns(table, columns.model_dump(include={*ROLES, "time"}))
    for key, name in zip(state_columns(columns.features), columns.features, strict=True):
        column = table.column(name)
        rows[key] = cells.text(column) if name in columns.categorical else cells.feature(column)[0]
    warnings = _check_actions(rows["action"])
    if columns.episode and not columns.time:
        warnings.append("`columns` has no `time`, so each episode's rows were taken in the file's order.")
    trajectories = Trajectories(columns.step, columns.last_row)
    return Log(pl.DataFrame(rows), columns.features, _place, trajectories, warnings)


def read_transition_layout(table: Table) -> Log:
    names = set(table.header)
    features = [name for name in table.header if f"next_{name}" in names and name not in ROLES]
    if not features:
        raise InvalidInputError(
            "Without `columns`, the file must be comma-separated with the columns `action`, `reward` and "
            "each feature `f` beside its `next_f`, but no such pair was found. For a file with one row per "
            "subject and time, send `columns`."
        )
    used = {*ROLES, *features, *(f"next_{name}" for name in features)}
    warnings = _check_unused([name for name in table.header if name not in used])

    rows = _shared_columns(table, {role: role for role in ROLES if role in names | {"action", "reward"}})
    for name, state, after in zip(features, state_columns(features), next_columns(features), strict=True):
        following = table.column(f"next_{name}")
        try:
            rows[state], rows[after] = cells.feature(table.column(name), following)
        except InvalidInputError:
            # The next state of a terminal row is never used, so it may hold anything.
            following = replace(following, cells=following.cells.set(rows["terminal"], None))
            rows[state], rows[after] = cells.feature(table.column(name), following)
    return Log(pl.DataFrame(rows), features, _place, warnings=warnings + _check_actions(rows["action"]))


def _shared_columns(table: Table, names: dict[str, str | None]) -> dict[str, pl.Series]:
    """Every column of a log but the features. `names` gives the user's column for each role."""
    height = table.cells.height

    def read(role: str, convert: Callable[[Column], pl.Series], default: pl.Series) -> pl.Series:
        name = names.get(role)
        return default if name is None else convert(table.column(name))

    no_text = pl.repeat(None, height, dtype=pl.String, eager=True)
    no_numbers = no_text.cast(pl.Float64)
    return {
        "row": table.row_numbers,
        "action": read("action", cells.labels, no_text),
        "reward": read("reward", cells.numbers, no_numbers),
        "cohort": read("cohort", cells.ids, no_text),
        "subject": read("episode", cells.ids, no_text),
        "time": read("time", lambda column: cells.required(column, cells.numbers(column)), no_numbers),
        "terminal": read("terminal", cells.flags, pl.repeat(False, height, eager=True)),
    }


def _check_unused(names: list[str]) -> list[str]:
    for name in names:
        if role := LOOKALIKES.get(name.lower()):
            raise InvalidInputError(f"Column {name!r} would be ignored. Rename it {role!r}, or remove it.")
        if name.startswith("next_") and (feature := name.removeprefix("next_")) not in ROLES:
            raise InvalidInputError(f"The file has a column {name!r} but no column {feature!r}.")
    if not names:
        return []
    return [f"These columns have no `next_` column, so they were ignored: {', '.join(map(repr, names))}."]


def _check_actions(actions: pl.Series) -> list[str]:
    is_number = actions.drop_nulls().unique().cast(pl.Float64, strict=False).is_not_null()
    if is_number.all() or not is_number.any():
        return []
    return ["The action column holds both numbers and words, so all of its labels were read as text."]


def _place(row: int) -> str:
    return f"row {row}"
