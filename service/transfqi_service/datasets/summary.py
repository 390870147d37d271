"""Transitions to what is said of them: the upload's reply, and the facts that a fit is checked against."""

from typing import Any

import polars as pl

from transfqi_service.datasets.actions import refuse_doses
from transfqi_service.datasets.doubts import doubts
from transfqi_service.datasets.profile import profile_of
from transfqi_service.datasets.schemas import Summary
from transfqi_service.datasets.transitions import Extract
from transfqi_service.errors import InvalidInputError


def summarize(extract: Extract) -> tuple[Summary, dict[str, Any]]:
    """The summary, and each cohort's `actions`, `transitions` and `episodes` by its label."""
    transitions = extract.transitions
    refuse_doses(transitions["action"])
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
    profile = profile_of(transitions, extract.features)
    summary = Summary(
        rows=transitions.height + sum(extract.skipped.values()),
        transitions=transitions.height,
        episodes=transitions["episode"].n_unique(),
        features=extract.features,
        categorical=[name for name, feature in profile.features.items() if feature.type == "categorical"],
        actions=transitions["action"].unique().sort().to_list(),
        cohorts={label: facts["transitions"] for label, facts in tasks.items()},
        skipped=extract.skipped,
        warnings=[*extract.warnings, *doubts(transitions, profile)],
        profile=profile,
    )
    return summary, tasks
