"""Refusing values that no fit could use: numbers too large to square, and too many categories."""

import polars as pl

from transfqi.data.log import Log, next_columns, state_columns
from transfqi.errors import InputError

# Beyond any measurement, and just below the 3.4e38 that single precision has for infinity.
LARGEST = 1e38


def check_bounds(log: Log, max_categories: int) -> None:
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
            if (count := values.drop_nulls().n_unique()) > max_categories:
                raise InputError(
                    f"{name} has {count:,} categories, and at most {max_categories:,} are allowed "
                    "(TRANSFQI_MAX_CATEGORIES). Group them, or leave it out if it is an id or free text."
                )
        elif (is_huge := values.abs() > LARGEST).any():
            place = log.place(log.rows["row"].filter(is_huge)[0])
            raise InputError(
                f"{name}, {place}: a number beyond ±{LARGEST:g}. If it stands for missing, leave it empty."
            )
