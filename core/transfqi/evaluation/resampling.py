"""Refits on random halves of the episodes. Their spread is that of the fit on all of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from transfqi.errors import DivergenceError, InputError
from transfqi.fitting import Fit
from transfqi.iteration import iterate
from transfqi.regression.design import Design
from transfqi.settings import Settings
from transfqi.types import Floats, Progress

_PAIRS = 10
_FEWEST_EPISODES = 10
_MOST_ITERATIONS, _TOLERANCE = 15, 0.01  # a refit starts from the full fit, and need not be exact


def resample(fit: Fit, settings: Settings, progress: Progress) -> Floats | None:
    """(refits, actions, p) coefficients, or None if the target is too small or a refit fails."""
    if fit.learner.designs[0].task.n_episodes < _FEWEST_EPISODES:
        return None
    rng, coefs = np.random.default_rng(settings.seed), []
    for designs in _halves(fit.learner.designs, rng):
        try:
            learner = fit.learner.halved(designs, rng)
            iterate(
                learner,
                [design.task for design in designs],
                gamma=settings.gamma,
                max_iterations=min(settings.iteration_limit, _MOST_ITERATIONS),
                tolerance=_TOLERANCE,
                literal=settings.shrinkage == 0,
                progress=lambda share: None,
            )
        except (DivergenceError, InputError):
            return None  # the refits that are left would understate the spread
        coefs.append(learner.coef)
        progress(len(coefs) / (2 * _PAIRS))
    return np.array(coefs)


def _halves(designs: Sequence[Design], rng: np.random.Generator) -> Iterator[list[Design]]:
    for _ in range(_PAIRS):
        sides = [design.task.folds(2, int(rng.integers(2**32))) for design in designs]
        for side in (0, 1):
            yield [
                design.take(np.flatnonzero(labels == side)) if labels.any() else design
                for design, labels in zip(designs, sides, strict=True)
            ]
