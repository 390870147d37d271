"""Refusing values that no fit could use: numbers too large to square, and too many categories or cohorts."""

import polars as pl

from transfqi.data.log import Log, next_columns, state_columns
from transfqi.errors import InputError
from transfqi.io.limits import Limits

# Beyond any measurement, and just below the 3.4e38 that single precision has for infinity.
LARGEST = 1e38


def check_bounds(log: Log, limits: Limits) -> None:
    if (count := log.rows["cohort"].n_unique()) > limits.max_cohorts:
        raise InputError(
            f"There are {count:,} cohorts, and at most {limits.max_cohorts:,} are allowed "
            "(TRANSFQI_MAX_COHORTS). A cohort is a site or a group; a subject's id goes in `episode`."
        )
    names = {"reward": "The reward"}
    for name, state, after in zip(
        log.features, state_columns(log.features), next_columns(log.features), strict=True
    ):
        names |= {state: f"Feature {name!r}", after: f"The next value of feature {name!r}"}
    for key, name in names.items():
        if key not in log.rows:
            continue
        values = log.rows[key]
        if key.startswith("next_"):
            values = values.set(log.rows["terminal"], None)
        if values.dtype == pl.String:
            if (count := values.drop_nulls().n_unique()) > limits.max_categories:
                raise InputError(
                    f"{name} has {count:,} categories, and at most {limits.max_categories:,} are allowed "
                    "(TRANSFQI_MAX_CATEGORIES). Group them, or leave it out if it is an id or free text."
                )
        elif (is_huge := values.abs() > LARGEST).any():
            place = log.place(log.rows["row"].filter(is_huge)[0])
            raise InputError(
                f"{name}, {place}: a number beyond ±{LARGEST:g}. If it stands for missing, leave it empty."
            )
