"""The paper's Algorithm 1, with any scikit-learn regressors for its two steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from transfqi._types import Floats, Ints
from transfqi.iteration import iterate
from transfqi.settings import Settings
from transfqi.tasks import Task, align, best_available
from transfqi.transitions import Transitions

PerAction = dict[int, Any]


@dataclass(kw_only=True, repr=False, eq=False)
class GeneralTransferFQI(BaseEstimator):  # type: ignore[misc]
    """Transfer FQI with regressors in place of the sieve. A copy of each is fitted for every action.

    Parameters
    ----------
    gamma, max_iterations, tolerance : as in `TransferFQI`
    pooled : the regressor of Step I. It sees raw numbers, category codes, and NaN where missing
    correction : the regressor of Step II, usually a much simpler one; None leaves that step out

    Attributes
    ----------
    actions_ : the labels, sorted
    converged_ : whether the values settled. With trees they seldom do exactly
    """

    gamma: float
    pooled: Any
    correction: Any = None
    max_iterations: int = 30
    tolerance: float = 1e-4

    def fit(self, target: Transitions, sources: Sequence[Transitions] = ()) -> Self:
        limits: dict[str, Any] = {
            name: getattr(self, name) for name in ("gamma", "max_iterations", "tolerance")
        }
        Settings(**limits).check()
        self._encoder, actions, tasks = align([target, *sources], None)
        learner = _Regressors(tasks, self.pooled, self.correction)
        self.converged_ = iterate(
            learner, tasks, literal=True, progress=lambda share: None, **limits
        ).converged
        self.actions_, self._parts = actions, learner.parts[0]
        return self

    def q_values(self, states: Any) -> Floats:
        """(n, actions) Q-values of the target, with columns in the order of `actions_`."""
        check_is_fitted(self)
        return _q(self._parts, self._encoder.encode(states), len(self.actions_))

    def predict(self, states: Any) -> NDArray[Any]:
        """The label of the best action in each state."""
        best: Ints = self.q_values(states).argmax(1)
        return np.array(self.actions_, dtype=object).take(best)


class _Regressors:
    def __init__(self, tasks: Sequence[Task], pooled: Any, correction: Any) -> None:
        self._tasks, self._pooled, self._correction = tasks, pooled, correction
        self._states = np.vstack([task.states for task in tasks])
        self._actions = np.concatenate([task.actions for task in tasks])
        self.parts: list[list[PerAction]] = [[] for _ in tasks]  # a task's Q is the sum of its parts

    def pool(self, responses: list[Floats], iteration: int) -> PerAction:
        return _fit(self._pooled, self._states, self._actions, np.concatenate(responses))

    def correct(self, pooled: PerAction, responses: list[Floats], iteration: int) -> None:
        self.parts = [[pooled] for _ in self._tasks]
        if self._correction is None:
            return
        for parts, task, y in zip(self.parts, self._tasks, responses, strict=True):
            residuals = y - _q(parts, task.states, task.n_actions)[np.arange(len(y)), task.actions]
            parts.append(_fit(self._correction, task.states, task.actions, residuals))

    def next_values(self) -> list[Floats]:
        return [
            best_available(
                _q(parts, task.next_states[: task.n_continuing], task.n_actions).T, task.next_available
            )
            for parts, task in zip(self.parts, self._tasks, strict=True)
        ]


def _fit(regressor: Any, states: Floats, actions: Ints, y: Floats) -> PerAction:
    return {int(a): clone(regressor).fit(states[actions == a], y[actions == a]) for a in np.unique(actions)}


def _q(parts: list[PerAction], states: Floats, n_actions: int) -> Floats:
    q = np.zeros((len(states), n_actions))
    for part in parts if len(states) else []:
        for action, regressor in part.items():
            q[:, action] += regressor.predict(states)
    return q
