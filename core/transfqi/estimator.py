"""Transfer Fitted Q-Iteration, in scikit-learn's manner."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from transfqi._types import Floats, Ints, Progress
from transfqi.behaviour import fit_behaviour
from transfqi.evaluation.policies import evaluate_fit
from transfqi.fitting import fit_tasks
from transfqi.iteration import part_of
from transfqi.model import QModel
from transfqi.portrait import portrait
from transfqi.ranges import known_range, typical_state
from transfqi.report import describe, warnings_of
from transfqi.resampling import resample
from transfqi.settings import Settings
from transfqi.tasks import align, value_bounds
from transfqi.transitions import Transitions


class TransferFQI(Settings, BaseEstimator):  # type: ignore[misc]
    """Learn a target task's Q-function with the help of source tasks.

    Parameters
    ----------
    gamma : the discount, in [0, 1)
    method : "auto" chooses everything from the data; the paper's methods are "two-step",
        "one-step" (pool the tasks) and "no-transfer" (the target alone)
    actions : the labels in the order wanted; by default they are sorted
    basis : "additive", "pairwise" or "tensor"; "auto" takes the pairwise terms that it can afford
    family : "spline" or "wavelet"
    basis_size : functions per numeric feature, or "lepskii" to choose them by the paper's Algorithm 2
    components : replace the numeric features by this many principal components
    shrinkage : the ridge of Step I in the paper's methods; None cross-validates it, and 0 gives
        the paper's unshrunk estimator, with none of the safeguards
    penalty : c in Step II's lasso penalty, c * sqrt(log p / n_k); None cross-validates it
    sample_splitting : give each of `max_iterations` (then 5) iterations its own share of the episodes
    initial : the constant Q that iteration starts from, or "random"
    max_iterations, tolerance : stop when no value moves by more than `tolerance` times the size
        of a reward, or after `max_iterations` (500)
    evaluate : also estimate the policy's value, and resample for confidence, at several times the cost
    seed : sets the folds; the same data and settings give the same model

    Attributes
    ----------
    model_ : the fitted `QModel`
    report_ : what was chosen, convergence and diagnostics, as plain data
    warnings_ : sentences about anything that weakens the result
    """

    def fit(
        self, target: Transitions, sources: Sequence[Transitions] = (), *, progress: Progress | None = None
    ) -> Self:
        """Fit, calling `progress` with the share done. Raises InputError or DivergenceError."""
        self.check()
        logs = [target] if self.method == "no-transfer" else [target, *sources]
        encoder, labels, tasks = align(logs, self.actions)
        levels, progress = encoder.levels, progress or (lambda share: None)
        with threadpool_limits(1):  # the matrices are small, and a server needs the other cores
            fit = fit_tasks(tasks, levels, self, part_of(progress, 0, 0.15 if self.evaluate else 1))
            self.report_: dict[str, Any] = describe(fit, tasks, self) | {"evaluation": None}
            self.model_ = QModel(
                actions=labels,
                gamma=float(self.gamma),
                coef=fit.coef,
                source_coefs=fit.source_coefs,
                resamples=resample(fit, self, part_of(progress, 0.15, 0.4)) if self.evaluate else None,
                behaviour=fit_behaviour(tasks[0], fit.sieve, self.seed).coef,
                encoder=encoder,
                sieve=fit.sieve,
                bounds=value_bounds(tasks, self.gamma),
                ranges=known_range(tasks),
                typical=typical_state(tasks[0], levels),
            )
            self.report_["diagnostics"] |= portrait(self.model_, tasks[0])
            if self.evaluate:
                self.report_["evaluation"] = evaluate_fit(
                    tasks, levels, labels, self, part_of(progress, 0.4, 1)
                )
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
