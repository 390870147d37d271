"""A pessimistic warm start: at first, next-state values that lie beyond the log are drawn down to a low one.

Where states drift towards the edge of the log, a value that rises with the drift justifies itself at
every step, and no reward ever has to back it. Starting low there leads to the fixed point that rewards
do back. The pessimism then fades to nothing, and so leaves no bias.

    Q(x', a) <- Q(x', a) - min(1, strength * excess leverage) * (Q(x', a) - low value)

Leverage is the posterior variance over the noise variance, as in pessimistic value iteration (Jin, Yang and
Wang 2021, Is pessimism provably efficient for offline RL?).
"""

from collections.abc import Sequence

import numpy as np

from transfqi.regression.design import Design
from transfqi.regression.empirical_bayes import Prior
from transfqi.regression.ridge import inverse_root
from transfqi.settings import Settings
from transfqi.types import Floats

_USUAL_SHARE = 0.9  # of an action's own rows, which count as within the log
_FIRST_STRENGTH, _LAST_STRENGTH = 100, 1  # at first, a hundredth of excess leverage gets the low value
_MOST_ITERATIONS = 30  # bounds the cost where gamma is near 1
_CHUNK = 2048


def strengths(settings: Settings, horizon: float) -> list[float]:
    """One per pessimistic iteration, for as long as a reward takes to fade, if there is time to recover."""
    count = min(round(horizon), _MOST_ITERATIONS)
    if count < 2 or settings.iteration_limit < 3 * count:
        return []
    return [float(each) for each in np.geomspace(_FIRST_STRENGTH, _LAST_STRENGTH, count)]


def excess_leverage(designs: Sequence[Design], gram: Floats, prior: Prior) -> list[Floats]:
    """Per task, (actions, continuing rows): each next state's leverage, beyond that of the action's own rows.

    Leverage is that of a ridge regression on `gram`, which is over all tasks.
    """
    variances = prior.variances(prior.no_effects).sum(0).clip(max=1)
    roots = [inverse_root(block, variances)[0].T for block in gram]
    return [np.array([_excess(design, *each) for each in enumerate(roots)]) for design in designs]


def _excess(design: Design, action: int, root: Floats) -> Floats:
    own = _leverage(root, design.phi[:, design.task.actions == action])
    usual = float(np.quantile(own, _USUAL_SHARE)) if len(own) else 0.0
    return (_leverage(root, design.next_phi) - usual).clip(0)


def _leverage(root: Floats, phi: Floats) -> Floats:
    root, leverage = root.astype(phi.dtype), np.empty(phi.shape[1], phi.dtype)
    for start in range(0, len(leverage), _CHUNK):
        whitened = root @ phi[:, start : start + _CHUNK]
        leverage[start : start + _CHUNK] = np.einsum("ij,ij->j", whitened, whitened)
    return leverage
