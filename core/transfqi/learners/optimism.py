"""Correcting the max for its own noise (the optimiser's curse).

The action whose estimate is highest has more than its share of upward error, and iteration adds that up.
By Stein's lemma, the error of a choice with weights w_a is sum_a variance_a * dw_a / dQ_a. The choice is
smoothed to a softmax whose temperature t is the root mean variance, which gives

    V(x') = max_a Q(x', a) - sum_a w_a (1 - w_a) variance_a / t.

So nothing is taken off where one action clearly leads, nor once the data has settled the contrasts.

References
----------
Stein (1981), Estimation of the mean of a multivariate normal distribution. Annals of Statistics 9(6).
"""

import numpy as np

from transfqi.regression.design import Design
from transfqi.types import Floats

# Multiplications. Past it the task is large and the correction small, so every state gets the mean variance.
_AFFORDABLE = 1e9
_SAMPLE_ROWS = 2048
# A shrunk estimate varies less than its posterior does, by the share that it keeps: about half.
_SAMPLING_SHARE = 0.5
_NEVER_CHOSEN = -50  # the log of a weight, beyond which the division could overflow


def next_variances(design: Design, covariances: Floats) -> Floats:
    """(actions, continuing rows): the sampling variance of each contrast, given posterior covariances."""
    count, covariances = design.task.n_continuing, _SAMPLING_SHARE * covariances
    if count * covariances.size <= _AFFORDABLE:
        return design.next_quadratic(covariances).clip(0)
    sample = design.next_phi[:, :: count // _SAMPLE_ROWS + 1]
    means = np.einsum("aij,ij->a", covariances, sample @ sample.T).clip(0) / sample.shape[1]
    return np.broadcast_to(means.astype(sample.dtype)[:, None], (len(means), count))


def corrected_max(variances: Floats, q: Floats, rows: slice, mean: float) -> Floats:
    best, own = q.max(0), variances[:, rows]
    temperature = np.sqrt(own.mean(0) + np.finfo(own.dtype).tiny)
    weights = np.exp((q - best).clip(_NEVER_CHOSEN * temperature) / temperature)
    weights /= weights.sum(0)
    return np.asarray(best - (weights * (1 - weights) * own).sum(0) / temperature)
