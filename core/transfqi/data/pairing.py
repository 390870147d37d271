"""A log to transitions: put episodes in order, find next states, and count the rows that give none."""

import polars as pl

from transfqi.data.choices import check_choices
from transfqi.data.log import (
    AVAILABLE,
    NEXT_AVAILABLE,
    Log,
    Trajectories,
    available_labels,
    next_columns,
    state_columns,
)
from transfqi.data.spellings import respellings
from transfqi.errors import InputError

# Times such as 0.1, 0.2, 0.3 are not evenly spaced as floats, and thirds get rounded in files.
STEP_TOLERANCE = 1e-3

SKIP = pl.Enum(["last_row", "missing_action", "missing_next_state", "missing_reward", "time_gap"])
IS_LAST = pl.col("episode").ne_missing(pl.col("episode").shift(-1))
TIME_TO_NEXT = pl.col("time").shift(-1) - pl.col("time")


def pair_rows(log: Log) -> tuple[pl.DataFrame, dict[str, int], list[str]]:
    """The transitions, the number of other rows by reason, and warnings."""
    states, next_states = state_columns(log.features), next_columns(log.features)
    labels = available_labels(log.rows)
    states += [AVAILABLE + label for label in labels]
    successors = [*next_states, *(NEXT_AVAILABLE + label for label in labels)]
    rows = _in_episodes(log.rows)
    _refuse_impossible_order(rows, log)
    if log.trajectories:
        following = (
            pl.col(state).shift(-1).alias(key) for state, key in zip(states, successors, strict=True)
        )
        rows = rows.with_columns(following)
        if log.trajectories.last_row == "terminal":
            rows = rows.with_columns(terminal=pl.col("terminal") | IS_LAST)

    rows = rows.with_columns(skip=_skip_reason(log.trajectories, next_states))
    skipped = dict(rows["skip"].drop_nulls().value_counts().sort("skip").iter_rows())
    transitions = rows.filter(pl.col("skip").is_null()).select(
        *("cohort", "subject", "episode", "step", "action", "reward", "terminal"),
        *states,
        *(pl.when(~pl.col("terminal")).then(key).alias(key) for key in successors),
        *(["propensity"] if "propensity" in rows else []),
    )
    if transitions.is_empty():
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in skipped.items())
        raise InputError(f"No row gives a transition ({reasons}).")
    warnings = [*log.warnings, *_warnings(rows, log), *respellings(log), *check_choices(rows, log)]
    return transitions, skipped, warnings


def _in_episodes(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows by episode and time, with the episode's number and the row's `step` within it."""
    if rows["subject"].has_nulls():
        return rows.with_row_index("episode").with_columns(step=pl.lit(0, pl.UInt32))
    rows = rows.with_columns(episode=_episode_numbers(rows))
    if not rows["episode"].is_sorted():
        rows = rows[rows["episode"].to_numpy().argsort(kind="stable")]
    if rows.select((TIME_TO_NEXT.lt(0) & ~IS_LAST).any()).item():
        rows = rows.sort("episode", "time", "row")
    position = pl.int_range(pl.len(), dtype=pl.UInt32)
    start = pl.when(IS_LAST.shift(fill_value=True)).then(position).forward_fill()
    return rows.with_columns(step=position - start)


def _episode_numbers(rows: pl.DataFrame) -> pl.Series:
    """Each row's rank by subject and cohort. Sorting text is slow, so a run of equal ids is ranked once."""
    ids = pl.col("cohort", "subject")
    starts = rows.select(pl.any_horizontal(ids.ne_missing(ids.shift()))).to_series()
    # Shorter ids first, so that a file in numeric order needs no sorted copy.
    order = pl.col("subject").str.len_bytes(), "subject", "cohort"
    runs = rows.select(ids).filter(starts).with_row_index("run").sort(order)
    ranks = runs.select("run", episode=pl.struct("cohort", "subject").rle_id()).sort("run")["episode"]
    return ranks.gather(starts.cum_sum() - 1)


def _refuse_impossible_order(rows: pl.DataFrame, log: Log) -> None:
    faults = (
        (TIME_TO_NEXT == 0, "{this} and {next} have the same `episode` and `time`. Keep one of them."),
        (
            pl.col("terminal"),
            "{next} follows {this}, which ends their episode. An episode's rows go in time order, and "
            "only the last may be `terminal`.",
        ),
    )
    for is_faulty, message in faults:
        pairs = rows.select("row", next=pl.col("row").shift(-1), faulty=is_faulty & ~IS_LAST).filter("faulty")
        if not pairs.is_empty():
            this, following, _ = pairs.sort("row").row(0)
            cause = message.format(this=log.place(this), next=log.place(following))
            others = f" There are {pairs.height - 1:,} more like it." if pairs.height > 1 else ""
            raise InputError(f"In the data, {cause}{others}")


def _skip_reason(trajectories: Trajectories | None, next_states: list[str]) -> pl.Expr:
    """Why a row gives no transition: the first reason that holds, or null."""
    goes_on = ~pl.col("terminal")
    reasons: dict[str, pl.Expr] = {}
    if trajectories:
        reasons["last_row"] = goes_on & IS_LAST
    reasons["missing_action"] = pl.col("action").is_null()
    reasons["missing_reward"] = pl.col("reward").is_null()
    if not trajectories:
        reasons["missing_next_state"] = goes_on & pl.all_horizontal(pl.col(next_states).is_null())
    elif trajectories.step:
        reasons["time_gap"] = goes_on & TIME_TO_NEXT.gt(trajectories.step * (1 + STEP_TOLERANCE))
    return pl.coalesce(pl.when(holds).then(pl.lit(reason, SKIP)) for reason, holds in reasons.items())


def _warnings(rows: pl.DataFrame, log: Log) -> list[str]:
    """Readings of the log that its owner may not have meant."""
    episodes = rows.select("subject", "step", "terminal", "skip").filter(rows.select(IS_LAST).to_series())
    subjects = episodes["subject"].drop_nulls()
    counts = {
        "Episode ids found in more than one cohort, and taken as a separate episode in each": (
            subjects.filter(subjects.is_duplicated()).n_unique()
        ),
        "Episodes whose terminal row has no action or reward, so that the fit will not see them end": (
            episodes.filter(pl.col("terminal"), pl.col("skip").is_not_null(), pl.col("step") > 0).height
        ),
        "Rows with no next state that are not flagged `terminal`, and so were skipped": (
            (episodes["skip"] == "last_row").sum()
            if log.trajectories and log.trajectories.last_row is None
            else (rows["skip"] == "missing_next_state").sum()
        ),
    }
    if log.trajectories and (step := log.trajectories.step):
        is_early = pl.col("skip").is_null() & ~IS_LAST & TIME_TO_NEXT.lt(step * (1 - STEP_TOLERANCE))
        counts["Transitions shorter than `step`, each counted as a whole step"] = rows.select(
            is_early.sum()
        ).item()
    return [f"{what}: {count:,}." for what, count in counts.items() if count]
