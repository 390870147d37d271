"""What a fit chose and how it went, as plain data for a model card."""

from collections.abc import Sequence
from itertools import compress, zip_longest
from typing import Any

import numpy as np

from transfqi._types import Label
from transfqi.adaptive import Adaptive
from transfqi.discrepancy import discrepancies
from transfqi.fitting import Fit
from transfqi.ranges import plausible_range
from transfqi.settings import Settings
from transfqi.tasks import Task, value_bounds
from transfqi.usage import method_in_effect, usage

_FEW_ROWS = 5
_FEW_EPISODES = 10


def describe(fit: Fit, tasks: Sequence[Task], settings: Settings) -> dict[str, Any]:
    measures = discrepancies(fit, settings.gamma) if len(fit.learner.designs) > 1 else ()
    changes = fit.convergence.changes
    return {
        "chosen": _chosen(fit, settings),
        "convergence": {
            "converged": fit.convergence.converged,
            "iterations": len(changes),
            "changes": changes,
        },
        "diagnostics": {
            "value_bounds": list(value_bounds(tasks, settings.gamma)),
            "lepskii": fit.size_choice,
        },
        "sources": [
            {"name": task.name, "transitions": len(task)} | usage(fit, k) | (measured or {})
            for k, (task, measured) in enumerate(zip_longest(tasks[1:], measures), 1)
        ],
    }


def _chosen(fit: Fit, settings: Settings) -> dict[str, Any]:
    learner, factors = fit.learner, np.count_nonzero(fit.sieve.terms, axis=1)
    basis = {
        "basis": ("pairwise" if factors.max() > 1 else "additive")
        if settings.basis == "auto"
        else settings.basis,
        "family": settings.family,
        "terms": len(fit.sieve),
        "interactions": int((factors > 1).sum()),
    }
    if isinstance(learner, Adaptive):
        freedom = {name: part.degrees_of_freedom() for name, part in learner.parts.items()}
        return {"method": method_in_effect(learner), **basis, "degrees_of_freedom": freedom}
    method = settings.method if len(learner.designs) > 1 else "no-transfer"
    return {"method": method, **basis, "shrinkage": learner.shrinkage, "penalty": learner.penalty}


def warnings_of(
    fit: Fit, tasks: Sequence[Task], features: Sequence[str], labels: Sequence[Label]
) -> list[str]:
    target, warnings = tasks[0], []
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
    low, high = plausible_range(target)
    for source in tasks[1:]:
        far = ((source.states < low) | (source.states > high)).mean(0) > 0.5
        if names := list(compress(features, far)):
            warnings.append(f"In {source.name}, {names} lie far outside the target's range. Check the units.")
    return warnings
