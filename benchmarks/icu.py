"""Two cohorts made from ICU-Sepsis, by Kartik Choudhary, Dhawal Gupta and Philip S. Thomas (MIT licence).

ICU-Sepsis is a finite decision process estimated from MIMIC-III. Every stay drawn here is synthetic.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, distribution

import numpy as np
from numpy.typing import NDArray

from transfqi import Transitions

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

GAMMA = 0.6
N_ACTIONS = 9  # 3 * level of fluids + level of vasopressors
_LIVING = 713  # the states after these are death and survival
_DEATH, _SURVIVAL = _LIVING, _LIVING + 1
_LEVELS = np.array([[1, 0, 0, 0, 0], [0, 0.5, 0.5, 0, 0], [0, 0, 0, 0.5, 0.5]])  # five doses as three
_SOFA_POINT = 0.1  # the reward for each point by which organ failure falls
_SWEEPS = 40  # GAMMA to this power is below 1e-8

# How the source differs. Nothing here names an action, which could steer the pooled policy well by luck.
_ADMISSION_TILT = 0.1  # log weight of an initial state, per SOFA point
_DEATH_ODDS = 1.5
_SOURCE_SOFA_POINT = 0.075


@dataclass(frozen=True)
class Cohort:
    features: Floats  # (states, 47)
    start: Floats  # (states,)
    moves: Floats  # (states, actions, states + 2)
    rewards: Floats  # (states, states + 2)

    def log(self, rng: np.random.Generator, stays: int) -> Transitions:
        """Whole stays under random actions."""
        stay, state = np.arange(stays), rng.choice(_LIVING, stays, p=self.start)
        steps = []
        while stay.size:
            action = rng.integers(N_ACTIONS, size=stay.size)
            after = rng.multinomial(1, self.moves[state, action]).argmax(1)
            steps.append((stay, state, action, after))
            stay, state = stay[after < _LIVING], after[after < _LIVING]
        stay, state, action, after = np.hstack(steps)
        ended = after >= _LIVING
        return Transitions(
            self.features[state],
            action,
            self.rewards[state, after],
            self.features[np.where(ended, state, after)],
            terminal=ended,
            episodes=stay,
        )

    def regret(self, policy: Floats) -> float:
        """The exact loss against the optimal policy, given (states, actions) chances of each action."""
        moves = np.einsum("sa,sat->st", policy, self.moves[..., :_LIVING])
        values = np.linalg.solve(np.eye(_LIVING) - GAMMA * moves, (policy * self._mean_rewards).sum(1))
        return float(self.start @ (self._optimal_values - values))

    def regret_of_actions(self, actions: Ints) -> float:
        return self.regret(np.eye(N_ACTIONS)[actions])

    @cached_property
    def _mean_rewards(self) -> Floats:
        means: Floats = np.einsum("sat,st->sa", self.moves, self.rewards)
        return means

    @cached_property
    def _optimal_values(self) -> Floats:
        values = np.zeros(_LIVING)
        for _ in range(_SWEEPS):
            values = (self._mean_rewards + GAMMA * self.moves[..., :_LIVING] @ values).max(1)
        return values


@cache
def cohorts() -> tuple[Cohort, Cohort]:
    """The target, which moves as published, and a source that is sicker and has another reward."""
    with np.load(_tables()) as tables:
        features, start, sofa, moves = (
            tables[name][:_LIVING] for name in ("state_cluster_centers", "d_0", "sofa_scores", "tx_mat")
        )
    moves = np.kron(_LEVELS, _LEVELS) @ moves[..., : _SURVIVAL + 1]
    sicker_start, deadlier_moves = start * np.exp(_ADMISSION_TILT * sofa), moves.copy()
    deadlier_moves[..., _DEATH] *= _DEATH_ODDS
    return (
        Cohort(features, _normalised(start), _normalised(moves), _rewards(sofa, _SOFA_POINT)),
        Cohort(
            features,
            _normalised(sicker_start),
            _normalised(deadlier_moves),
            _rewards(sofa, _SOURCE_SOFA_POINT),
        ),
    )


def _rewards(sofa: Floats, point: float) -> Floats:
    rewards = np.empty((_LIVING, _SURVIVAL + 1))
    rewards[:, :_LIVING] = point * (sofa[:, None] - sofa)
    rewards[:, _DEATH], rewards[:, _SURVIVAL] = -1, 1
    return rewards


def _tables() -> str:
    """The package's data file. Importing the package would need two versions of Gym."""
    try:
        return str(distribution("icu-sepsis").locate_file("icu_sepsis/envs/assets/dynamics.npz"))
    except PackageNotFoundError:
        raise SystemExit("This needs ICU-Sepsis: pip install --no-deps icu-sepsis==2.0.1") from None


def _normalised(weights: Floats) -> Floats:
    chances: Floats = weights / weights.sum(-1, keepdims=True)
    return chances
