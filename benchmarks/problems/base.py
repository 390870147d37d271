"""What the problems share: running episodes, and turning them into a log or a value."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from transfqi import Transitions

Policy = Callable[[np.ndarray], np.ndarray]  # from (n, features) states to (n,) action indices
Dynamics = Callable[[np.ndarray, np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray, np.ndarray]]


class Task(NamedTuple):
    initial: Callable[[int, np.random.Generator], np.ndarray]
    dynamics: Dynamics  # from states and action indices to next states, rewards and terminal flags


class Rows(NamedTuple):
    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_states: np.ndarray
    terminal: np.ndarray
    episodes: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Problem:
    target: Task
    source: Task
    gamma: float
    features: tuple[str, ...]
    actions: tuple[str, ...]  # logs and policies use indices into this
    sizes: tuple[int, int]  # episodes in the target's log and in the source's
    log_length: int  # the most steps of a logged episode
    horizon: int  # the most steps that count towards a value
    rollouts: int  # episodes averaged for a value
    best: float  # the value of the best policy known for the target
    practice: Callable[[np.ndarray, np.random.Generator], np.ndarray] | None = None  # None is uniform

    def rows(self, episodes: int, rng: np.random.Generator, *, source: bool = False) -> Rows:
        """A log as arrays, with each episode's rows together and in time order."""
        task = self.source if source else self.target
        steps = self._run(task, task.initial(episodes, rng), None, self.log_length, rng)
        log = Rows(*map(np.concatenate, zip(*steps, strict=True)))
        by_episode = log.episodes.argsort(kind="stable")
        return Rows(*(field[by_episode] for field in log))

    def log(self, episodes: int, rng: np.random.Generator, *, source: bool = False) -> Transitions:
        """A log for a fit. Its states are arrays, so the fit's `predict` is a `Policy`."""
        rows = self.rows(episodes, rng, source=source)
        return Transitions(*rows[:4], terminal=rows.terminal, episodes=rows.episodes)

    def initial_states(self) -> np.ndarray:
        """The target's states from which `value` starts."""
        return self.target.initial(self.rollouts, np.random.default_rng(0))

    def value(self, policy: Policy | None = None, *, source: bool = False) -> float:
        """The simulated discounted return; without a policy, that of logged practice. It is repeatable."""
        task, rng = self.source if source else self.target, np.random.default_rng(0)
        steps = self._run(task, task.initial(self.rollouts, rng), policy, self.horizon, rng)
        return float(sum(self.gamma**t * step.rewards.sum() for t, step in enumerate(steps)) / self.rollouts)

    def _run(
        self, task: Task, states: np.ndarray, policy: Policy | None, limit: int, rng: np.random.Generator
    ) -> Iterator[Rows]:
        """For each time, the rows of the episodes still under way."""
        ids = np.arange(len(states))
        (choices,) = rng.spawn(1)  # a stream apart, so that practice meets the same noise as a policy
        for _ in range(limit):
            if policy is not None:
                actions = np.asarray(policy(states), dtype=int)
            elif self.practice is not None:
                actions = self.practice(states, choices)
            else:
                actions = choices.integers(len(self.actions), size=len(states))
            next_states, rewards, terminal = task.dynamics(states, actions, rng)
            yield Rows(states, actions, rewards, next_states, terminal, ids)
            if terminal.all():
                return
            states, ids = next_states[~terminal], ids[~terminal]


def uniform(low, high):
    """Initial states spread evenly over a box."""
    return lambda n, rng: rng.uniform(low, high, (n, len(low)))
