"""From encoded tasks to coefficients: build the sieve, pick the learner and iterate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transfqi._types import Floats, Progress
from transfqi.adaptive import Adaptive
from transfqi.basis import build_sieve
from transfqi.design import Design
from transfqi.iteration import Convergence, iterate
from transfqi.settings import Settings
from transfqi.shrinkage import Prior
from transfqi.sieve import Sieve
from transfqi.tasks import Task
from transfqi.two_step import TwoStep

_MOST_ITERATIONS = 500


@dataclass(frozen=True)
class Fit:
    sieve: Sieve
    learner: Adaptive | TwoStep
    convergence: Convergence

    @property
    def coef(self) -> Floats:
        """The target's coefficients, (actions, p)."""
        return self.learner.coef


def fit_tasks(tasks: Sequence[Task], levels: Sequence[int], settings: Settings, progress: Progress) -> Fit:
    """Fit tasks[0], the target; `levels` gives each feature's number of categories, or 0."""
    sieve = build_sieve(tasks, levels, settings.basis, settings.basis_size)
    learner = _learner([Design(task, sieve) for task in tasks], sieve, settings)
    convergence = iterate(
        learner,
        tasks,
        gamma=settings.gamma,
        max_iterations=settings.max_iterations or _MOST_ITERATIONS,
        tolerance=settings.tolerance,
        literal=settings.shrinkage == 0,
        progress=progress,
    )
    return Fit(sieve, learner, convergence)


def _learner(designs: Sequence[Design], sieve: Sieve, settings: Settings) -> Adaptive | TwoStep:
    start = np.zeros((len(designs), designs[0].task.n_actions, len(sieve)))
    if settings.method == "auto":
        return Adaptive(designs, Prior(sieve), start[0])
    return TwoStep(designs, Prior(sieve), start, settings)
