"""Step I of the default method: one fit to several sources, each at a level of its own.

Sites differ both in their outcomes and in their habits. Without a level each, the one would pass
for an effect of the other.
"""

from collections.abc import Sequence

import numpy as np

from transfqi._types import Floats
from transfqi.design import Sums
from transfqi.ridge import Ridge

_LEVELLING_ROUNDS = 3


def centred(sources: Sequence[Sums]) -> Sums:
    """The sums of the pooled rows, less each source's mean."""
    gram = sum((source.gram for source in sources[1:]), sources[0].gram)
    square = sum(source.square - source.count * source.mean**2 for source in sources)
    rounding = 1e-12 * sum(abs(source.square) for source in sources)
    return Sums(gram, levelled_moment(sources, np.zeros_like(sources[0].moment)), square + rounding)


def levelled_moment(sources: Sequence[Sums], coef: Floats) -> Floats:
    """The pooled moment, once each source's own level above `coef` is taken out."""
    moment = np.zeros_like(coef)
    for source in sources:
        moment += source.moment - _level(source, coef) * source.gram[:, 0]
    return moment


def fit_pool(sources: Sequence[Sums], ridge: Ridge) -> Floats:
    """The shared part, at the sources' average level, and the contrasts, as (2, actions, p)."""
    coef = np.zeros_like(sources[0].moment)
    for _ in range(1 if len(sources) == 1 else _LEVELLING_ROUNDS):
        shared, contrasts = ridge.parts(levelled_moment(sources, coef))
        coef = shared + contrasts
    shared[0] += np.average([_level(s, coef) for s in sources], weights=[s.count for s in sources])
    return np.array([np.broadcast_to(shared, contrasts.shape), contrasts])


def _level(source: Sums, coef: Floats) -> float:
    return source.mean - float(np.vdot(source.gram[:, 0], coef)) / source.count
