"""A table to a log: which column is what, in the transition layout and in the trajectory layout."""

from dataclasses import replace

import polars as pl

from transfqi.data import actions
from transfqi.data.columns import Columns
from transfqi.data.log import (
    AVAILABLE,
    NEXT_AVAILABLE,
    Log,
    Trajectories,
    next_columns,
    state_columns,
)
from transfqi.data.times import read_times
from transfqi.errors import InputError
from transfqi.io import cells
from transfqi.io.decimals import Notation
from transfqi.io.names import find_column, fold, matches
from transfqi.io.table import Column, Table

ROLES = ("action", "reward", "episode", "terminal", "cohort", "propensity")
SPELLED = ("action", "episode", "terminal", "cohort")
# Ignoring a column of one of these names would quietly change what is fitted.
LOOKALIKES = {role: role for role in ROLES} | dict.fromkeys(("done", "terminals", "terminated"), "terminal")


def may_be_float(columns: Columns | None, name: str) -> bool:
    """Whether the layout reads this column only as a quantity, and never as an id, a label or a flag."""
    if columns is None:
        return bool(name) and fold(name) not in SPELLED and "available_" not in fold(name)
    spelled = [columns.episode, columns.terminal, columns.cohort, *columns.action_columns]
    spelled += [*columns.categorical, *columns.available.values()]
    return columns.decimal != "," and not any(matches(each, [name.strip()]) for each in spelled if each)


def read_trajectory_layout(table: Table, columns: Columns) -> Log:
    roles = columns.model_dump(include={"episode", "terminal", "cohort", "propensity"}, exclude_none=True)
    numeric = [name for name in columns.features if name not in columns.categorical]
    numeric += [*columns.action_columns, columns.reward, *filter(None, (columns.time, columns.propensity))]
    found = {name: find_column(table, name) for name in (*columns.features, *numeric, *roles.values())}
    _refuse_two_names(found)
    notation = Notation([found[name] for name in numeric], table.delimiter, columns.decimal)

    rows = _shared_columns(table, {role: found[name] for role, name in roles.items()})
    rows["action"] = _action(found, columns, notation)
    rows["reward"] = cells.rewards(notation.numbers(found[columns.reward]))
    if columns.propensity:
        rows["propensity"] = cells.numbers(notation.numbers(found[columns.propensity]))
    flags = {AVAILABLE + label: find_column(table, name) for label, name in columns.available.items()}
    rows |= {key: cells.flags(column, optional=True) for key, column in flags.items()}
    step = None
    if columns.time:
        rows["time"], step = read_times(notation.numbers(found[columns.time]), columns)
    for key, name in zip(state_columns(columns.features), columns.features, strict=True):
        if name in columns.categorical:
            rows[key] = cells.codes(found[name])
        else:
            [rows[key]] = cells.feature(notation.numbers(found[name]))

    warnings = [*dict.fromkeys(notation.warnings), *_check_actions(rows["action"])]
    if columns.episode and not columns.time:
        warnings.append("`columns` has no `time`, so each episode's rows were taken in the file's order.")
    titles = {role: f"Column {name!r}" for role, name in roles.items()}
    titles["action"] = "Column " + " or ".join(map(repr, columns.action_columns))
    for label, name in columns.available.items():
        titles[AVAILABLE + label] = titles[NEXT_AVAILABLE + label] = f"Column {name!r}"
    trajectories = Trajectories(step, columns.last_row)
    return Log(pl.DataFrame(rows), columns.features, _place, trajectories, warnings, titles)


def read_transition_layout(table: Table) -> Log:
    named = [name for name in table.header if name]
    folded = set(map(fold, named))
    features = [name for name in named if fold(f"next_{name}") in folded and fold(name) not in ROLES]
    flags = _availability_columns(table)
    features = [name for name in features if name not in {column.name for column in flags.values()}]
    if not features:
        raise InputError(
            "Without `columns`, the file must have the columns `action`, `reward` and each feature `f` "
            "beside its `next_f`, but no such pair was found. For a file with one row per subject and time, "
            "send `columns`."
        )
    roles = {role: find_column(table, role) for role in ROLES if role in folded | {"action", "reward"}}
    pairs = [(find_column(table, name), find_column(table, f"next_{name}")) for name in features]
    states = [column for pair in pairs for column in pair]
    used = {column.name for column in (*roles.values(), *states, *flags.values())}
    warnings = _check_unused([name for name in named if name not in used], features)
    numeric = [roles[role] for role in ("action", "reward", "propensity") if role in roles]
    notation = Notation([*states, *numeric], table.delimiter, None)

    rows = _shared_columns(table, roles)
    rows["action"] = _labels(roles["action"], notation)
    rows["reward"] = cells.rewards(notation.numbers(roles["reward"]))
    if "propensity" in roles:
        rows["propensity"] = cells.numbers(notation.numbers(roles["propensity"]))
    rows |= {key: cells.flags(column, optional=True) for key, column in flags.items()}
    for pair, state, after in zip(pairs, state_columns(features), next_columns(features), strict=True):
        current, following = map(notation.numbers, pair)
        try:
            rows[state], rows[after] = cells.feature(current, following)
        except InputError:
            # The next state of a terminal row is never used, so it may hold anything.
            following = replace(following, cells=following.cells.set(rows["terminal"], None))
            rows[state], rows[after] = cells.feature(current, following)
    warnings += [*notation.warnings, *_check_actions(rows["action"])]
    titles = {key: f"Column {column.name!r}" for key, column in (roles | flags).items()}
    return Log(pl.DataFrame(rows), features, _place, warnings=warnings, titles=titles)


def _availability_columns(table: Table) -> dict[str, Column]:
    """The pairs `available_LABEL` and `next_available_LABEL`, but not a feature such as `available_beds`."""
    found = {}
    for name in table.header:
        if not fold(name).startswith("available_"):
            continue
        label, column = name[len("available_") :], find_column(table, name)
        try:
            cells.flags(column, optional=True)
        except InputError:
            if label not in cells.labels(find_column(table, "action")).cast(pl.String):
                continue
        found[AVAILABLE + label], found[NEXT_AVAILABLE + label] = column, find_column(table, f"next_{name}")
    return found


def _shared_columns(table: Table, roles: dict[str, Column]) -> dict[str, pl.Series]:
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


def _action(found: dict[str, Column], columns: Columns, notation: Notation) -> pl.Series:
    names = columns.action_columns
    if len(names) == 1 and not columns.cuts:
        return _labels(found[names[0]], notation)
    return actions.joined(
        [
            actions.levels(name, cells.numbers(notation.numbers(found[name])), columns.cuts[name])
            if name in columns.cuts
            else f"{name}=" + _labels(found[name], notation).cast(pl.String)
            for name in names
        ]
    )


def _labels(column: Column, notation: Notation) -> pl.Series:
    """Labels among which there are words stay as written; numbers lose the file's notation."""
    has_words = cells.clean(column.cells.unique()).str.contains(r"[^-+.,0-9]").any()
    return cells.labels(column if has_words else notation.text(column))


def _refuse_two_names(found: dict[str, Column]) -> None:
    """Under two spellings, the action or the reward could slip in among the features."""
    names: dict[str, str] = {}
    for name, column in found.items():
        if (first := names.setdefault(column.name, name)) != name:
            raise InputError(f"In `columns`, {first!r} and {name!r} name the same column.")


def _check_unused(names: list[str], features: list[str]) -> list[str]:
    for name in names:
        if role := LOOKALIKES.get(fold(name)):
            raise InputError(f"Column {name!r} would be ignored. Rename it {role!r}, or remove it.")
        if fold(name).startswith("next_") and fold(feature := name[len("next_") :]) not in ROLES:
            if matches(feature, features):
                raise InputError(f"The file has more than one `next_` column for {feature!r}.")
            raise InputError(f"The file has a column {name!r} but no column {feature!r}.")
    if not names:
        return []
    return [f"These columns have no `next_` column, so they were ignored: {', '.join(map(repr, names))}."]


def _check_actions(labels: pl.Series) -> list[str]:
    is_number = labels.drop_nulls().unique().cast(pl.Float64, strict=False).is_not_null()
    if is_number.all() or not is_number.any():
        return []
    return ["The action column holds both numbers and words, so all of its labels were read as text."]


def _place(row: int) -> str:
    return f"row {row}"
