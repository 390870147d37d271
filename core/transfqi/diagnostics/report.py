"""A fit's report, and its warnings."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from transfqi.data.ranges import plausible_range
from transfqi.data.tasks import Task, greedy
from transfqi.diagnostics.discrepancy import measured_sources
from transfqi.diagnostics.slices import q_slices
from transfqi.fitting import Fit
from transfqi.policy.model import QModel
from transfqi.results import Chosen, Diagnostics, EvaluationReport, FitReport, SourceUse
from transfqi.settings import Settings
from transfqi.types import Label

_LEFT_OUT = "Left out: no basis size gave a steady fit with the sources, so the target was used alone."
_FEW_ROWS = 5
_FEW_EPISODES = 10


def describe(
    fit: Fit, model: QModel, tasks: Sequence[Task], settings: Settings, evaluation: EvaluationReport | None
) -> FitReport:
    target, used = tasks[0], len(fit.learner.designs)
    counts = np.zeros((target.n_actions, target.n_actions), int)
    np.add.at(counts, (target.actions, greedy(model.encoded_q(target.states), target.available)), 1)
    diagnostics = Diagnostics(
        value_bounds=list(model.bounds),
        lepskii=fit.size_choice,
        typical_state={
            name: model.encoder.decode(name, model.typical[[j]])[0] for j, name in enumerate(model.features)
        },
        logged_by_recommended=counts.tolist(),
        slices=q_slices(model, target),
    )
    sources = list(measured_sources(fit, settings.gamma)) if used > 1 else []
    sources += [
        SourceUse(name=task.name, transitions=len(task), used=False, weight=0.0, reason=_LEFT_OUT)
        for task in tasks[used:]
    ]
    return FitReport(
        chosen=_chosen(fit, settings),
        convergence=fit.convergence,
        diagnostics=diagnostics,
        sources=sources,
        evaluation=evaluation,
    )


def _chosen(fit: Fit, settings: Settings) -> Chosen:
    interactions = int((np.count_nonzero(fit.sieve.terms, axis=1) > 1).sum())
    basis = ("pairwise" if interactions else "additive") if settings.basis == "auto" else settings.basis
    return Chosen(
        basis=basis,
        family=settings.family,
        terms=len(fit.sieve),
        interactions=interactions,
        **fit.learner.choices(),
    )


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
