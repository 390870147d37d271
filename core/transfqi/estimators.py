"""Transfer Fitted Q-Iteration, in scikit-learn's manner."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from transfqi.data.ranges import known_range, typical_state
from transfqi.data.tasks import align, value_bounds
from transfqi.data.transitions import Fittable, as_one_task
from transfqi.diagnostics.report import describe, warnings_of
from transfqi.evaluation.policies import evaluate_fit
from transfqi.evaluation.resampling import resample
from transfqi.fitting import fit_tasks
from transfqi.iteration import iterate, part_of
from transfqi.learners.regressors import Regressors, predict_q
from transfqi.policy.model import QModel
from transfqi.regression.propensity import fit_behaviour
from transfqi.settings import Settings
from transfqi.types import Floats, Ints, Progress


class TransferFQI(Settings, BaseEstimator):  # type: ignore[misc]
    """Learn a target task's Q-function with the help of source tasks.

    The keywords are the fields of `Settings`, which describes each; docs/api.md lists them.

    Attributes
    ----------
    model_ : the fitted `QModel`
    report_ : what was chosen, convergence, diagnostics and the evaluation, by attribute or by key
    warnings_ : sentences about anything that weakens the result

    References
    ----------
    Chen, Chen and Jing, Data-driven knowledge transfer in batch Q* learning.
    """

    def fit(
        self, target: Fittable, sources: Sequence[Fittable] = (), *, progress: Progress | None = None
    ) -> Self:
        """Fit, calling `progress` with the share done. Raises InputError or DivergenceError."""
        settings = self.checked()
        logs = [*map(as_one_task, [target] if self.method == "no-transfer" else [target, *sources])]
        encoder, labels, tasks = align(logs, settings.actions)
        levels, progress = encoder.levels, progress or (lambda share: None)
        with threadpool_limits(1):  # the matrices are small, and a server needs the other cores
            fit = fit_tasks(tasks, levels, settings, part_of(progress, 0, 0.15 if self.evaluate else 1))
            resamples = evaluation = None
            if settings.evaluate:
                resamples = resample(fit, settings, part_of(progress, 0.15, 0.4))
                evaluation = evaluate_fit(tasks, levels, labels, settings, part_of(progress, 0.4, 1))
            self.model_ = QModel(
                actions=labels,
                gamma=settings.gamma,
                coef=fit.coef,
                source_coefs=fit.learner.source_coefs,
                resamples=resamples,
                behaviour=fit_behaviour(tasks[0], fit.sieve, settings.seed).coef,
                encoder=encoder,
                sieve=fit.sieve,
                bounds=value_bounds(tasks, settings.gamma),
                ranges=known_range(tasks),
                typical=typical_state(tasks[0], levels),
            )
            self.report_ = describe(fit, self.model_, tasks, settings, evaluation)
        self.warnings_ = warnings_of(fit, tasks, encoder.features, labels)
        if self.actions is not None and (unlogged := [a for a in self.actions if a not in labels]):
            self.warnings_.append(f"No task in use logged the actions {unlogged}, so they are left out.")
        if self.evaluate and self.model_.resamples is None:
            self.warnings_.append(
                "The fit could not be repeated on halves of the data, so it gives no confidence."
            )
        if len(logs) <= len(sources):
            self.warnings_.append("The method no-transfer does not use the sources.")
        return self

    def q_values(self, states: Any) -> Floats:
        """(n, actions) Q-values, with columns in the order of `model_.actions`."""
        check_is_fitted(self)
        return self.model_.q_values(states)

    def predict(self, states: Any) -> NDArray[Any]:
        """The label of the best action in each state."""
        best: Ints = self.q_values(states).argmax(1)
        return np.array(self.model_.actions, dtype=object).take(best)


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

    def fit(self, target: Fittable, sources: Sequence[Fittable] = ()) -> Self:
        limits: dict[str, Any] = {
            name: getattr(self, name) for name in ("gamma", "max_iterations", "tolerance")
        }
        Settings(**limits).checked()
        self._encoder, actions, tasks = align([*map(as_one_task, [target, *sources])], None)
        learner = Regressors(tasks, self.pooled, self.correction)
        self.converged_ = iterate(
            learner, tasks, literal=True, progress=lambda share: None, **limits
        ).converged
        self.actions_, self._parts = actions, learner.parts[0]
        return self

    def q_values(self, states: Any) -> Floats:
        """(n, actions) Q-values of the target, with columns in the order of `actions_`."""
        check_is_fitted(self)
        return predict_q(self._parts, self._encoder.encode(states), len(self.actions_))

    def predict(self, states: Any) -> NDArray[Any]:
        """The label of the best action in each state."""
        best: Ints = self.q_values(states).argmax(1)
        return np.array(self.actions_, dtype=object).take(best)
