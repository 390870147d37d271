"""A policy's value function, and how often it visits each state, by least-squares temporal differences.

The basis holds the fit's own Q, and so what the sources showed. Only the target's held-out residuals correct
the estimate, so an error in either function enters as a product of two errors.

References
----------
Kallus and Uehara (2022), Efficiently breaking the curse of horizon in off-policy evaluation with double
reinforcement learning. Operations Research 70(6).
"""

from dataclasses import dataclass

import numpy as np

from transfqi.data.tasks import Task
from transfqi.types import Bools, Floats

_MOST_ROWS = 40_000  # to train on; the held-out rows, all of which are scored, set the precision


@dataclass(frozen=True)
class Nuisances:
    """What one policy implies at each of the target's rows."""

    ratio: Floats  # the policy's probability of the logged action, over the log's
    value: Floats  # V(x)
    next_value: Floats  # V(x'), or 0 after a terminal row
    occupancy: Floats  # how much the state counts in the policy's discounted return
    chance: Floats  # the log's probability of the policy's action

    @property
    def visits(self) -> Floats:
        return self.ratio * self.occupancy


class Fold:
    """Fitted on the training rows, for use on the rest. `phi` and `next_phi` are (n, p)."""

    def __init__(
        self, task: Task, training: Bools, phi: Floats, next_phi: Floats, ridge: Floats, gamma: float
    ) -> None:
        self._task, self._phi, self._next_phi, self._ridge, self._gamma = (
            task,
            phi,
            next_phi,
            np.diag(ridge),
            gamma,
        )
        self._training = training & (np.arange(len(task)) % (len(task) // _MOST_ROWS + 1) == 0)
        self._start = phi[task.steps == 0].mean(0)

    def start_value(self, ratio: Floats) -> float:
        """The policy's value as the training rows alone see it."""
        return float(self._start @ self._solve(ratio)[0])

    def nuisances(self, ratio: Floats, chance: Floats, bounds: tuple[float, float]) -> Nuisances:
        value, adjoint = self._solve(ratio)
        next_value = np.where(self._task.terminal, 0, (self._next_phi @ value).clip(*bounds))
        occupancy = (self._phi @ adjoint).clip(0) * self._training.sum()
        return Nuisances(ratio, (self._phi @ value).clip(*bounds), next_value, occupancy, chance)

    def _solve(self, ratio: Floats) -> tuple[Floats, Floats]:
        """The fixed point of fitted Q evaluation on the rows that follow the policy, and its adjoint.

        The adjoint is how often the policy would visit each state, relative to the log.
        """
        rows = np.flatnonzero(self._training & (ratio > 0))
        weighted = self._phi[rows].T * ratio[rows]
        system = weighted @ (self._phi[rows] - self._gamma * self._next_phi[rows])
        ridge = self._ridge * (ratio[rows] @ ratio[rows] / ratio[rows].sum() if len(rows) else 1)
        inverse = np.linalg.pinv(system + ridge, rtol=1e-10)
        return inverse @ (weighted @ self._task.rewards[rows]), self._start @ inverse
