"""A synthetic load of the size of the paper's sepsis study: 10 features, 9 actions, 278,598 rows."""

import numpy as np
import polars as pl

from transfqi import Transitions

FEATURES = [f"x{j}" for j in range(10)]
NEXT_FEATURES = [f"next_{name}" for name in FEATURES]
ACTIONS, GAMMA = 9, 0.6
PAPER_ROWS = (156_064, 122_534)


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
