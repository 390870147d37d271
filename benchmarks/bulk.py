"""A synthetic load of the size of the paper's sepsis study: 10 features, 9 actions, 278,598 rows."""

import numpy as np
import polars as pl

from transfqi import Transitions

FEATURES = [f"x{j}" for j in range(10)]
NEXT_FEATURES = [f"next_{name}" for name in FEATURES]
ACTIONS, GAMMA = 9, 0.6
PAPER_ROWS = (156_064, 122_534)
TRAJECTORY_COLUMNS = {
    "features": ["week", "drug", "age", "is_male", "last_test", "last_dose", "days_dosed"],
    "action": "dose",
    "reward": "recovered",
    "episode": "patient",
    "time": "week",
    "step": 1,
    "last_row": "truncated",
    "cohort": "site",
}


def table(rows: int, seed: int) -> pl.DataFrame:
    """One task in the transition layout. Tasks of different seeds have similar smooth rewards."""
    rng = np.random.default_rng([1, seed])
    shape = (ACTIONS, len(FEATURES))
    weights = np.random.default_rng(2).normal(size=shape) + rng.normal(0, 0.2, shape)
    x, action = rng.uniform(-1, 1, (rows, len(FEATURES))), rng.integers(ACTIONS, size=rows)
    reward = rng.normal(np.einsum("ij,ij->i", weights[action], np.sin(2 * x)))
    numbers = np.c_[x, np.tanh(rng.normal(0.75 * x, 0.5)), reward].round(5)
    return pl.DataFrame(numbers, [*FEATURES, *NEXT_FEATURES, "reward"]).with_columns(
        action=action, episode=np.arange(rows) // 13
    )


def transitions(rows: pl.DataFrame) -> Transitions:
    states, next_states = rows[FEATURES].to_numpy(), rows[NEXT_FEATURES].to_numpy()
    actions, rewards, episodes = (rows[name].to_numpy() for name in ("action", "reward", "episode"))
    return Transitions(states, actions, rewards, next_states, episodes=episodes)


def trajectories(rows: int, seed: int) -> pl.DataFrame:
    """A narrow table of weekly visits in the trajectory layout, with sites, categories and missing values."""
    rng, (patient, week) = np.random.default_rng([3, seed]), np.divmod(np.arange(rows), 13)

    def by_patient(choices: object) -> np.ndarray:
        return rng.choice(choices, patient[-1] + 1)[patient]

    return pl.DataFrame(
        {
            "patient": patient,
            "site": by_patient(25),
            "week": week,
            "drug": by_patient(["buprenorphine", "methadone"]),
            "age": by_patient(np.arange(18, 80)),
            "is_male": by_patient(2),
            "last_test": pl.Series(rng.choice([0, 1, np.nan], rows), nan_to_null=True).cast(int),
            "last_dose": rng.uniform(0, 120, rows).round(1),
            "days_dosed": rng.integers(8, size=rows),
            "dose": rng.choice(["low", "middle", "high"], rows),
            "recovered": rng.integers(2, size=rows),
        }
    )
