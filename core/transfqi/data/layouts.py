"""A table to a log: which column is what, in the transition layout and in the trajectory layout."""

from dataclasses import replace

import polars as pl

from transfqi.data.columns import Columns, WideColumns, propensity_columns, reward_columns
from transfqi.data.log import (
    AVAILABLE,
    NEXT_AVAILABLE,
    Log,
    Trajectories,
    next_columns,
    reward_title,
    state_columns,
)
from transfqi.data.roles import Roles, check_labels, placing_columns, read_labels, row_number, title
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


def may_be_float(columns: Columns | WideColumns | None, name: str) -> bool:
    """Whether the layout reads this column only as a quantity, and never as an id, a label or a flag."""
    if columns is None:
        return bool(name) and fold(name) not in SPELLED and "available_" not in fold(name)
    return columns.decimal != "," and not any(matches(each, [name.strip()]) for each in columns.spelled)


def read_trajectory_layout(table: Table, columns: Columns) -> Log:
    named, roles = (
        columns.model_dump(include={"episode", "terminal", "cohort"}, exclude_none=True),
        Roles(table, columns),
    )
    rows = placing_columns(table, {role: roles.found[name] for role, name in named.items()})
    rows["action"], rows["reward"] = roles.action(columns.action_columns), roles.reward(columns.reward)
    titles = {role: title([name]) for role, name in named.items()}
    titles |= {"action": title(columns.action_columns), "reward": title(reward_columns(columns.reward))}
    if columns.propensity:
        rows["propensity"] = roles.propensity(columns.propensity, rows["action"])
        titles["propensity"] = title(propensity_columns(columns.propensity))
    for label, name in columns.available.items():
        rows[AVAILABLE + label] = cells.flags(roles.found[name], optional=True)
        titles[AVAILABLE + label] = titles[NEXT_AVAILABLE + label] = title([name])

    features = [*columns.state_columns, *(f"prev_{name}" for name in columns.previous)]
    keys, window = state_columns(features), None
    for key, name in zip(keys, (*columns.state_columns, *columns.previous), strict=True):
        rows[key] = roles.feature(name)
    if columns.stage:
        stage = roles.quantity(columns.stage)
        rows["time"] = rows[keys[features.index(columns.stage)]] = cells.required(stage, cells.numbers(stage))
    if columns.time:
        rows["time"], window = read_times(roles.quantity(columns.time), columns)

    warnings = [*dict.fromkeys(roles.notation.warnings), *check_labels(rows["action"])]
    if columns.episode and not (columns.time or columns.stage):
        warnings.append("`columns` has no `time`, so each episode's rows were taken in the file's order.")
    last_row = "terminal" if columns.reward_at == "end" else columns.last_row
    trajectories = Trajectories(
        window, last_row, columns.reward_at, tuple(keys[len(columns.state_columns) :])
    )
    return Log(
        pl.DataFrame(rows),
        features,
        row_number,
        trajectories,
        warnings,
        titles,
        columns.stage,
        report_titles={
            "action": " and ".join(columns.action_columns),
            "reward": reward_title(columns.reward),
        },
    )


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

    rows = placing_columns(table, roles)
    rows["action"] = read_labels(roles["action"], notation)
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
    warnings += [*notation.warnings, *check_labels(rows["action"])]
    titles = {key: f"Column {column.name!r}" for key, column in (roles | flags).items()}
    return Log(pl.DataFrame(rows), features, row_number, warnings=warnings, titles=titles)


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
