"""From encoded tasks to coefficients: build the sieve, pick the learner and iterate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from transfqi.basis import lepskii
from transfqi.basis.selection import TooManyTermsError, build_sieve
from transfqi.basis.sieve import Sieve
from transfqi.data.tasks import Task
from transfqi.errors import DivergenceError
from transfqi.iteration import iterate, part_of
from transfqi.learners import pessimism
from transfqi.learners.adaptive import Adaptive
from transfqi.learners.protocol import SieveLearner
from transfqi.learners.splitting import SplitTwoStep
from transfqi.learners.two_step import TwoStep
from transfqi.regression.design import Design
from transfqi.regression.empirical_bayes import Prior
from transfqi.regression.transfer import TransferRegression
from transfqi.results import Convergence, LepskiiChoice
from transfqi.settings import Settings
from transfqi.types import Floats, Progress


@dataclass(frozen=True)
class Fit:
    sieve: Sieve
    learner: SieveLearner
    convergence: Convergence
    size_choice: LepskiiChoice | None = None  # what Lepskii's rule saw, where it was used

    @property
    def coef(self) -> Floats:
        """The target's coefficients, (actions, p)."""
        return self.learner.coef


def fit_tasks(tasks: Sequence[Task], levels: Sequence[int], settings: Settings, progress: Progress) -> Fit:
    """Fit tasks[0], the target; `levels` gives each feature's number of categories, or 0."""
    if settings.basis_size == "lepskii":
        return _fit_by_lepskii(tasks, levels, settings, progress)
    return _fit_on(build_sieve(tasks, levels, settings, settings.basis_size), tasks, settings, progress)


def fit_alone(fit: Fit, settings: Settings) -> Fit:
    """The default fit to the same target, on the same sieve, without the sources."""
    return _iterate(fit.sieve, fit.learner.designs[:1], Settings(gamma=settings.gamma), lambda share: None)


def _fit_on(sieve: Sieve, tasks: Sequence[Task], settings: Settings, progress: Progress) -> Fit:
    return _iterate(sieve, [Design.on(sieve, task) for task in tasks], settings, progress)


def _iterate(sieve: Sieve, designs: Sequence[Design], settings: Settings, progress: Progress) -> Fit:
    learner = _learner(designs, sieve, settings)
    convergence = iterate(
        learner,
        [design.task for design in designs],
        gamma=settings.gamma,
        max_iterations=settings.iteration_limit,
        tolerance=0 if settings.sample_splitting else settings.tolerance,
        literal=settings.shrinkage == 0,
        progress=progress,
        warm_up=learner.warm_up,
    )
    return Fit(sieve, learner, convergence)


def _learner(designs: Sequence[Design], sieve: Sieve, settings: Settings) -> SieveLearner:
    prior, start = Prior(sieve), np.zeros((len(designs), designs[0].task.n_actions, len(sieve)))
    if settings.initial == "random":
        start += np.random.default_rng(settings.seed).normal(0, 0.1, start.shape)
    else:
        start[..., 0] = settings.initial
    if settings.sample_splitting:
        return SplitTwoStep(designs, prior, start, settings)
    if settings.method in ("auto", "no-transfer") and settings.shrinkage is None:
        regressions = [TransferRegression(prior, designs[0]) for _ in range(3)]
        return Adaptive(designs, start[0], regressions, pessimism=pessimism.strengths(settings))
    return TwoStep(designs, prior, start, settings)


def _fit_by_lepskii(
    tasks: Sequence[Task], levels: Sequence[int], settings: Settings, progress: Progress
) -> Fit:
    sieves, candidates = _growing_sieves(tasks, levels, settings), []
    for place, (size, sieve) in enumerate(sieves.items()):
        try:
            fit = _fit_on(sieve, tasks, settings, part_of(progress, place, place + 1, len(sieves) + 1))
            q = fit.coef @ fit.learner.designs[0].phi
        except DivergenceError:
            q = None
        candidates.append(lepskii.Candidate(size, len(sieve), q))
    choice = lepskii.choose(candidates, tasks, settings.gamma)
    if choice.basis_size is None:
        tasks = tasks[:1]
    sieve = build_sieve(tasks, levels, settings, choice.basis_size)
    fit = _fit_on(sieve, tasks, settings, part_of(progress, len(sieves), len(sieves) + 1, len(sieves) + 1))
    return replace(fit, size_choice=choice)


def _growing_sieves(tasks: Sequence[Task], levels: Sequence[int], settings: Settings) -> dict[int, Sieve]:
    """Not every power of two is a possible number of terms, so take sizes that add at least a half."""
    sieves: dict[int, Sieve] = {}
    for size in lepskii.SIZES:
        try:
            sieve = build_sieve(tasks, levels, settings, size)
        except TooManyTermsError:
            if not sieves:
                raise
            break
        if len(sieves) >= 2 and len(sieve) > lepskii.most_terms(tasks):
            break
        if len(sieve) >= 1.5 * max(map(len, sieves.values()), default=0):
            sieves[size] = sieve
    return sieves
