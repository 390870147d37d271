"""Transitions to what is said of them: the upload's reply, and the facts that a fit is checked against."""

from typing import Any

import polars as pl

from transfqi_service.datasets.log import state_columns
from transfqi_service.datasets.schemas import Summary
from transfqi_service.datasets.transitions import Extract
from transfqi_service.errors import InvalidInputError

MAX_ACTIONS = 100


def summarize(extract: Extract) -> tuple[Summary, dict[str, Any]]:
    """The summary, and each cohort's `actions`, `transitions` and `episodes` by its label."""
    transitions = extract.transitions
    actions = transitions["action"].unique().sort()
    if len(actions) > MAX_ACTIONS:
        raise InvalidInputError(
            f"The action has {len(actions):,} distinct values, and at most {MAX_ACTIONS} are allowed. "
            "Cut a dose or another quantity into a few levels."
        )
    if (transitions["cohort"] == "*").any():
        raise InvalidInputError("No cohort may be labelled '*', which stands for all cohorts in a fit.")

    by_cohort = (
        transitions.lazy()
        .drop_nulls("cohort")
        .group_by("cohort")
        .agg(actions=pl.col("action").unique().sort(), transitions=pl.len(), episodes=pl.n_unique("episode"))
        .sort("cohort")
        .collect()
    )
    tasks = {facts.pop("cohort"): facts for facts in by_cohort.to_dicts()}
    states = dict(zip(extract.features, transitions[state_columns(extract.features)], strict=True))
    summary = Summary(
        rows=transitions.height + sum(extract.skipped.values()),
        transitions=transitions.height,
        episodes=transitions["episode"].n_unique(),
        features=extract.features,
        categorical=[name for name, values in states.items() if values.dtype == pl.String],
        actions=actions.to_list(),
        cohorts={label: facts["transitions"] for label, facts in tasks.items()},
        skipped=extract.skipped,
        warnings=[*extract.warnings, *_missing_features(states)],
    )
    return summary, tasks


def _missing_features(states: dict[str, pl.Series]) -> list[str]:
    return [
        f"Feature {name!r} is missing in {values.null_count():,} of {len(values):,} transitions. "
        "A fit imputes it, and the model knows that it was missing."
        for name, values in states.items()
        if values.has_nulls()
    ]
