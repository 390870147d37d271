"""Step I of the default method: one fit to several sources, with an intercept for each.

Sites differ both in their outcomes and in their habits. Without these fixed effects, the one would pass
for an effect of the other.
"""

from collections.abc import Sequence

import numpy as np

from transfqi.regression.design import Sums
from transfqi.regression.ridge import Ridge
from transfqi.types import Floats

_BACKFITTING_ROUNDS = 3  # between intercepts and slopes, which are nearly orthogonal


def centred(sources: Sequence[Sums]) -> Sums:
    """The sums of the pooled rows, less each source's mean."""
    gram = sum((source.gram for source in sources[1:]), sources[0].gram)
    square = sum(source.square - source.count * source.mean**2 for source in sources)
    rounding = 1e-12 * sum(abs(source.square) for source in sources)
    return Sums(gram, demeaned_moment(sources, np.zeros_like(sources[0].moment)), square + rounding)


def demeaned_moment(sources: Sequence[Sums], coef: Floats) -> Floats:
    """The pooled moment, once each source's own intercept above `coef` is taken out."""
    moment = np.zeros_like(coef)
    for source in sources:
        moment += source.moment - _intercept(source, coef) * source.gram[:, 0]
    return moment


def fit_pool(sources: Sequence[Sums], ridge: Ridge) -> Floats:
    """The shared part, at the sources' average intercept, and the contrasts, as (2, actions, p)."""
    coef = np.zeros_like(sources[0].moment)
    for _ in range(1 if len(sources) == 1 else _BACKFITTING_ROUNDS):
        shared, contrasts = ridge.parts(demeaned_moment(sources, coef))
        coef = shared + contrasts
    shared[0] += np.average([_intercept(s, coef) for s in sources], weights=[s.count for s in sources])
    return np.array([np.broadcast_to(shared, contrasts.shape), contrasts])


def _intercept(source: Sums, coef: Floats) -> float:
    return source.mean - float(np.vdot(source.gram[:, 0], coef)) / source.count
