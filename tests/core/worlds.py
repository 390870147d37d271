"""Small synthetic problems whose answers are known."""

import numpy as np
import polars as pl

from transfqi import Transitions
from transfqi_service.demo import world


class Chain:
    """A finite MDP. Its log holds every outcome in exact proportion, so a fit can equal value iteration."""

    states = ("a", "b", "c", "d")

    def __init__(self, seed, *, endings):
        rng = np.random.default_rng(seed)
        shape = (len(self.states), 3, 5)  # five equally likely outcomes of each state and action
        self.after = rng.integers(0, len(self.states), shape)
        self.reward = rng.normal(size=shape) + rng.normal(size=(*shape[:2], 1))
        self.ends = (rng.random(shape) < 0.25) & endings

    def q_star(self, gamma):
        q = np.zeros(self.after.shape[:2])
        for _ in range(5000):
            q = (self.reward + gamma * ~self.ends * q.max(1)[self.after]).mean(2)
        return q

    def log(self, repeats=1):
        state, action, _ = (np.tile(index.ravel(), repeats) for index in np.indices(self.after.shape))
        after, reward, ends = (np.tile(a.ravel(), repeats) for a in (self.after, self.reward, self.ends))
        names = np.array(self.states, dtype=object)
        return Transitions({"s": names[state]}, action, reward, {"s": names[after]}, terminal=ends)


def clinic(episodes, seed, *, effect=1.0, level=0.0, steps=4, end_rate=0.15):
    """Keyword arguments of Transitions. Treating pays effect * (fever - 38); no action moves the state."""
    rng = np.random.default_rng(seed)
    n = episodes * steps
    path = {
        "fever": rng.uniform(36, 40, (episodes, steps + 1)),
        "age": rng.uniform(20, 90, (episodes, 1)).repeat(steps + 1, 1),
        "ward": rng.choice(np.array(["north", "south", "east"], object), (episodes, 1)).repeat(steps + 1, 1),
    }
    ended = rng.random((episodes, steps)) < end_rate
    logged = (ended.cumsum(1) - ended == 0).ravel()
    treated = rng.random(n) < 0.5
    reward = level + treated * effect * (path["fever"][:, :-1].ravel() - 38) + rng.normal(0, 0.5, n)
    return {
        "states": {name: values[:, :-1].ravel()[logged] for name, values in path.items()},
        "actions": np.where(treated, "treat", "wait")[logged],
        "rewards": reward[logged],
        "next_states": {name: values[:, 1:].ravel()[logged] for name, values in path.items()},
        "terminal": ended.ravel()[logged],
        "episodes": np.arange(episodes).repeat(steps)[logged],
    }


def clinic_log(episodes, seed, **world):
    return Transitions(**clinic(episodes, seed, **world))


PATIENTS = clinic(100, 999)["states"]


def clinic_q(gamma, end_rate=0.15):
    """Q* of the default clinic at PATIENTS, as columns treat and wait. The best action earns 1/2 a step."""
    carried = gamma * (1 - end_rate)
    return np.c_[PATIENTS["fever"] - 38, np.zeros(len(PATIENTS["fever"]))] + carried * 0.5 / (1 - carried)


def weaning_log(hospital, patients, rng):
    """Usual care in the demo's simulator."""
    days = hospital.log(patients, rng)
    following = days.select(pl.col(world.FEATURES).shift(-1).over("patient"))
    usable = following["age"].is_not_null() | (days["ended"] == 1)
    days, following = days.filter(usable), following.filter(usable)
    return Transitions(
        days.select(world.FEATURES),
        days["action"],
        days["reward"],
        following,
        terminal=days["ended"] == 1,
        episodes=days["patient"],
    )
