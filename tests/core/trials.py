"""Synthetic tables, laid out as studies are recorded."""

import numpy as np
import polars as pl

WIDE = {
    "stages": [
        {"features": ["score"], "action": "first"},
        {"features": ["change"], "action": "second", "reward": "outcome"},
    ]
}
LONG = {"episode": "id", "time": "visit", "features": ["marker"], "action": "arm", "reward": "outcome"}


def two_stage_trial(subjects, seed, *, sign=1, noise=0.5):
    """Those who improve by over 1 make no second decision. Boosting pays `change`, and 1 more after B."""
    rng = np.random.default_rng(seed)
    score, is_b, boosts = rng.uniform(-1, 1, subjects), *(rng.random((2, subjects)) < 0.5)
    change = 0.5 * score + rng.normal(0, 0.7, subjects)
    goes_on = change < 1
    outcome = score * is_b + goes_on * boosts * (change + is_b)
    return pl.DataFrame(
        {
            "score": score,
            "first": np.where(is_b, "B", "A"),
            "change": change,
            "second": np.where(goes_on, np.where(boosts, "boost", "stay"), None).tolist(),
            "outcome": sign * outcome + rng.normal(0, noise, subjects),
        }
    )


def visits(subjects, length, seed):
    """A randomised log in which treating earns the marker's value, on the same row."""
    rng = np.random.default_rng(seed)
    marker, treated = rng.uniform(-1, 1, subjects * length), rng.random(subjects * length) < 0.5
    return pl.DataFrame(
        {
            "id": np.arange(subjects).repeat(length),
            "visit": np.tile(np.arange(1, length + 1), subjects),
            "marker": marker,
            "arm": np.where(treated, "treat", "wait"),
            "outcome": treated * marker + rng.normal(0, 0.3, len(marker)),
        }
    )
