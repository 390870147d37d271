"""Writes two_stage_trial.csv: a synthetic trial with two randomisations, at four sites.

The scores count symptoms, so lower is better. The best regime is the same at every site:

1. `medication` if `baseline` is above 22, and `therapy` if it is below.
2. For those who did not respond, `switch` if `week_8` is above 16, and `augment` if it is below.

The second rule is the sign of its term below. Under it `week_16` still rises with `week_8`, so the best
first treatment is the one that lowers `week_8`.
"""

import numpy as np
import polars as pl

SITES = {"north": (150, 0.0), "south": (400, 1.5), "east": (400, -1.0), "west": (400, 0.5)}  # size, shift


def trial(seed: int = 0) -> pl.DataFrame:
    random = np.random.default_rng(seed)
    sizes, shifts = zip(*SITES.values(), strict=True)
    n = sum(sizes)
    age, baseline = random.integers(18, 76, n), random.integers(14, 31, n)
    medication = random.random(n) < 0.5
    week_8 = 0.7 * baseline + medication * 0.5 * (22 - baseline) + random.normal(0, 3, n)
    week_8 = week_8.round().clip(0)
    responded = week_8 < 10
    switch = ~responded & (random.random(n) < 0.5)
    week_16 = 0.8 * week_8 + switch * 0.6 * (16 - week_8) + 0.04 * age + np.repeat(shifts, sizes)
    return pl.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "site": np.repeat(list(SITES), sizes),
            "age": age,
            "baseline": baseline,
            "first": np.where(medication, "medication", "therapy"),
            "week_8": week_8.astype(int),
            "second": pl.Series(np.where(switch, "switch", "augment")).set(pl.Series(responded), None),
            "week_16": (week_16 + random.normal(0, 2, n)).round().clip(0).astype(int),
        }
    )


if __name__ == "__main__":
    trial().write_csv("two_stage_trial.csv")
