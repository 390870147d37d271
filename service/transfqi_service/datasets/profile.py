"""Counts and ranges by which a user can tell that an upload is the extract they meant."""

import polars as pl

from transfqi_service.datasets.log import AVAILABLE, available_labels, state_columns
from transfqi_service.datasets.schemas import FeatureProfile, Profile


def profile_of(transitions: pl.DataFrame, features: list[str]) -> Profile:
    actions: dict[str, int] = {}
    cohorts: dict[str, dict[str, int]] = {}
    counts = transitions.lazy().group_by("cohort", "action").len().sort("action").collect()
    for cohort, action, count in counts.iter_rows():
        actions[str(action)] = actions.get(str(action), 0) + count
        if cohort is not None:
            cohorts.setdefault(cohort, {})[str(action)] = count
    states = zip(features, state_columns(features), strict=True)
    return Profile(
        actions=actions,
        cohorts=dict(sorted(cohorts.items())),
        features={name: _describe(transitions[key]) for name, key in states},
        reward=_describe(transitions["reward"]),
        propensity=_describe(transitions["propensity"]) if "propensity" in transitions else None,
        available={
            label: int(transitions[AVAILABLE + label].sum()) for label in available_labels(transitions)
        },
    )


def _describe(values: pl.Series) -> FeatureProfile:
    missing = values.null_count() / len(values)
    if values.dtype == pl.String:
        return FeatureProfile(type="categorical", categories=values.drop_nulls().n_unique(), missing=missing)
    facts = {"type": "numeric", "min": values.min(), "max": values.max(), "missing": missing}
    return FeatureProfile.model_validate(facts)
