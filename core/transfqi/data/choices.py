"""What a log says of how its actions were chosen: which were available, and how likely the logged one was."""

import re
from collections.abc import Iterator

import polars as pl

from transfqi.data.log import AVAILABLE, NEXT_AVAILABLE, Log, available_labels
from transfqi.data.spellings import mistyped
from transfqi.errors import InputError
from transfqi.io.cells import INTEGER

LEAST_PROPENSITY = 1e-9


def check_choices(rows: pl.DataFrame, log: Log) -> Iterator[str]:
    """Refuse what cannot be, and yield warnings. `rows` have their next states and their `skip`."""
    used = pl.col("skip").is_null()
    goes_on = used & ~pl.col("terminal")

    def refuse(faulty: pl.Expr, key: str, cause: str) -> None:
        if len(found := rows.select(pl.col("row").filter(faulty)).to_series().sort()):
            title = log.titles.get(key, f"`{key.partition(':')[0]}`")
            raise InputError(f"{title}, {log.place(found[0])}: {cause}.")

    if "propensity" in rows:
        is_valid = pl.col("propensity").is_between(LEAST_PROPENSITY, 1).fill_null(False)
        refuse(used & ~is_valid, "propensity", f"needs a probability from {LEAST_PROPENSITY:g} to 1")
    if not (labels := available_labels(rows)):
        return
    logged = rows["action"].drop_nulls().unique().sort().cast(pl.String).to_list()
    for label in labels:
        if label not in logged:
            if meant := mistyped(label, logged):
                raise InputError(f"`available` names {label!r}, but the logged action is {meant!r}.")
            yield f"`available` names the action {label!r}, which no row logged."
        now, after = AVAILABLE + label, NEXT_AVAILABLE + label
        refuse(used & pl.col(now).is_null(), now, "the flag is missing")
        refuse(goes_on & pl.col(after).is_null(), after, "the next state's flag is missing")
        is_taken = pl.col("action").cast(pl.String) == label
        refuse(is_taken & ~pl.col(now), now, "the logged action is marked as not available")
    if set(logged) <= set(labels):
        is_open = pl.any_horizontal(pl.col(NEXT_AVAILABLE + label) for label in logged)
        refuse(goes_on & ~is_open, "available", "not terminal, but no logged action is available next")


def availability(rows: pl.DataFrame, prefix: str) -> dict[int | str, pl.Series]:
    """Flags by action, under labels of the same type as the logged ones. Empty if the log has none."""
    if not (labels := available_labels(rows)):
        return {}
    flags = dict.fromkeys(rows["action"].unique(), pl.repeat(True, rows.height, eager=True))
    for label in labels:
        is_integer = rows["action"].dtype.is_integer() and re.match(INTEGER, label)
        flags[int(label) if is_integer else label] = rows[prefix + label].fill_null(True)
    return flags
