"""What a fit chose and how it went, as plain data for a model card."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from transfqi._types import Label
from transfqi.fitting import Fit
from transfqi.settings import Settings
from transfqi.tasks import Task, value_bounds
from transfqi.two_step import TwoStep

_FEW_ROWS = 5
_FEW_EPISODES = 10


def describe(fit: Fit, tasks: Sequence[Task], settings: Settings) -> dict[str, Any]:
    chosen: dict[str, Any] = {"method": settings.method, "terms": len(fit.sieve)}
    if isinstance(fit.learner, TwoStep):
        chosen |= {"shrinkage": fit.learner.shrinkage, "penalty": fit.learner.penalty}
    changes = fit.convergence.changes
    return {
        "chosen": chosen,
        "convergence": {
            "converged": fit.convergence.converged,
            "iterations": len(changes),
            "changes": changes,
        },
        "diagnostics": {"value_bounds": list(value_bounds(tasks, settings.gamma))},
        "sources": [{"name": task.name, "transitions": len(task)} for task in tasks[1:]],
    }


def warnings_of(fit: Fit, target: Task, labels: Sequence[Label]) -> list[str]:
    warnings = []
    if not fit.convergence.converged:
        changes = fit.convergence.changes
        warnings.append(
            f"The fit had not converged after {len(changes)} iterations: "
            f"values still moved by {changes[-1]:.2g} times the size of a reward."
        )
    if target.n_episodes < _FEW_EPISODES:
        warnings.append(
            f"The target has only {target.n_episodes} episodes: too few to tune a fit or to judge a source."
        )
    if np.ptp(target.rewards) == 0:
        warnings.append("Every reward in the target is the same, so it says little about any action.")
    counts = np.bincount(target.actions, minlength=len(labels))
    if rare := [label for label, count in zip(labels, counts, strict=True) if count < _FEW_ROWS]:
        warnings.append(f"The target logged each of the actions {rare} fewer than {_FEW_ROWS} times.")
    return warnings
