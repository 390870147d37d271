"""Pessimism: next-state values that lie beyond the log are drawn down towards a low one.

    Q(x', a) <- Q(x', a) - min(1, strength * excess leverage) * (Q(x', a) - low value)

Where states drift towards the edge of the log, a value that rises with the drift justifies itself at every
step, and no reward ever has to back it. So iteration starts with strong pessimism about every action that
is unusual in its state. That fades, and what stays concerns only states that the log itself hardly reaches.
Leverage is the posterior variance over the noise variance, so it vanishes as the log grows.

References
----------
Jin, Yang and Wang (2021), Is pessimism provably efficient for offline RL? ICML.
"""

from collections.abc import Sequence

import numpy as np

from transfqi.regression.design import Design, quadratic
from transfqi.regression.empirical_bayes import Prior
from transfqi.regression.ridge import inverse_root
from transfqi.settings import Settings
from transfqi.types import Floats

_USUAL_SHARE = 0.9  # of the logged rows, which count as within the log
_FIRST_STRENGTH, _LAST_STRENGTH = 100, 1  # at first, a hundredth of excess leverage gets the low value
_MOST_ITERATIONS = 30  # bounds the cost where gamma is near 1
_LOW_QUANTILE = 0.05  # the low value: a poor state's, but not an outlier's
LASTING_STRENGTH = 4  # as if every state had been seen so many more times, with the low value
_SAMPLE_ROWS = 4096  # enough for a quantile


def strengths(settings: Settings, horizon: float) -> list[float]:
    """One per iteration of the warm start, for as long as a reward takes to fade, if there is time to
    recover.
    """
    count = min(round(horizon), _MOST_ITERATIONS)
    if count < 2 or settings.iteration_limit < 3 * count:
        return []
    return [float(each) for each in np.geomspace(_FIRST_STRENGTH, _LAST_STRENGTH, count)]


def excess_leverage(designs: Sequence[Design], gram: Floats, prior: Prior) -> list[Floats]:
    """Per task, (actions, continuing rows): each next state's leverage, beyond that of the action's own rows.

    Leverage is that of a ridge regression on `gram`, which is over all tasks. Given the sum of its blocks, as
    (1, p, p), it is that of the state whatever the action.
    """
    variances = prior.variances(prior.no_effects).sum(0).clip(max=1)
    inverses = np.array([root @ root.T for root in (inverse_root(block, variances)[0] for block in gram)])

    def usual(design: Design, action: int) -> float:
        rows = np.flatnonzero((design.task.actions == action) | (len(gram) == 1))
        own = quadratic(inverses[action], design.phi[:, rows[:: len(rows) // _SAMPLE_ROWS + 1]])
        return float(np.quantile(own, _USUAL_SHARE)) if len(own) else 0.0

    return [
        (design.next_quadratic(inverses) - [[usual(design, action)] for action in range(len(gram))]).clip(0)
        for design in designs
    ]


def low_value(values: Floats) -> float:
    return (
        float(np.quantile(values[:: len(values) // _SAMPLE_ROWS + 1], _LOW_QUANTILE)) if len(values) else 0.0
    )


def drawn_down(values: Floats, shares: Floats, low: float) -> Floats:
    return np.asarray(values - shares.clip(max=1) * (values - low).clip(0))
