"""Transfer Fitted Q-Iteration, in scikit-learn's manner."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from transfqi.assembly import build_model
from transfqi.data.repeats import REPEATED, repeats_warning
from transfqi.data.stages import choosable
from transfqi.data.tasks import align
from transfqi.data.transitions import Fittable, as_one_task
from transfqi.diagnostics.report import describe, warnings_of
from transfqi.evaluation.policies import evaluate_fit
from transfqi.fitting.resampling import resample
from transfqi.fitting.solution import fit_tasks
from transfqi.iteration import iterate, part_of
from transfqi.learners.regressors import Regressors, predict_q
from transfqi.parallel import using_threads
from transfqi.settings import Settings
from transfqi.types import SIGNS, Floats, Goal, Label, Progress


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
        encoder, labels, tasks = align(logs, settings)
        levels, progress = encoder.levels, progress or (lambda share: None)
        with using_threads(settings.threads):
            fit = fit_tasks(tasks, levels, settings, part_of(progress, 0, 0.35 if self.evaluate else 1))
            resamples = evaluation = None
            if settings.evaluate:
                resamples = resample(fit, settings, part_of(progress, 0.35, 0.6))
                evaluation = evaluate_fit(fit, levels, labels, settings, part_of(progress, 0.6, 1))
            self.model_ = build_model(fit, encoder, labels, tasks, settings, resamples)
            self.report_ = describe(fit, self.model_, logs, tasks, settings, evaluation)
        self.warnings_ = [*dict.fromkeys(warning for log in logs for warning in log.warnings)]
        self.warnings_ += [
            repeats_warning(task.copies, task.name)
            for log, task in zip(logs, tasks, strict=True)
            if task.copies and not any(warning.startswith(REPEATED) for warning in log.warnings)
        ]
        self.warnings_ += warnings_of(fit, tasks, encoder.features, labels)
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
        return _best(self.q_values(states), self.model_.actions, self.model_.goal)


@dataclass(kw_only=True, repr=False, eq=False)
class GeneralTransferFQI(BaseEstimator):  # type: ignore[misc]
    """Transfer FQI with regressors in place of the sieve. A copy of each is fitted for every action.

    Parameters
    ----------
    gamma, goal, exclude_actions, max_iterations, tolerance : as in `TransferFQI`
    pooled : the regressor of Step I. It sees raw numbers, category codes, and NaN where missing
    correction : the regressor of Step II, usually a much simpler one; None leaves that step out

    Attributes
    ----------
    actions_ : the labels, sorted
    converged_ : whether the values settled. With trees they seldom do exactly
    """

    gamma: float
    goal: Goal = "maximize"
    exclude_actions: list[Label] | None = None
    pooled: Any
    correction: Any = None
    max_iterations: int = 30
    tolerance: float = 1e-4

    def fit(self, target: Fittable, sources: Sequence[Fittable] = ()) -> Self:
        limits: dict[str, Any] = {
            name: getattr(self, name) for name in ("gamma", "max_iterations", "tolerance")
        }
        settings = Settings(goal=self.goal, exclude_actions=self.exclude_actions, **limits).checked()
        self._encoder, actions, tasks = align([*map(as_one_task, [target, *sources])], settings)
        learner = Regressors(tasks, self.pooled, self.correction)
        self.converged_ = iterate(
            learner, tasks, literal=True, progress=lambda share: None, **limits
        ).converged
        self.actions_, self._parts, self._excluded = actions, learner.parts[0], tasks[0].excluded
        return self

    def q_values(self, states: Any) -> Floats:
        """(n, actions) Q-values of the target, with columns in the order of `actions_`."""
        check_is_fitted(self)
        x = self._encoder.encode(states)
        q = SIGNS[self.goal] * predict_q(self._parts, x, len(self.actions_))
        mask = choosable(x, len(self.actions_), self._encoder.stages, self._excluded)
        return q if mask is None else np.where(mask, q, np.nan)

    def predict(self, states: Any) -> NDArray[Any]:
        """The label of the best action in each state."""
        return _best(self.q_values(states), self.actions_, self.goal)


def _best(q: Floats, labels: Sequence[Label], goal: Goal) -> NDArray[Any]:
    return np.asarray(np.array(labels, dtype=object)[np.nanargmax(SIGNS[goal] * q, axis=1)])
