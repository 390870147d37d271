"""Weights for rows whose noise differs: feasible generalised least squares (Harvey 1976).

    log(residual^2 + floor) = phi' theta + noise,    weight = exp(-phi' theta)

Unweighted, a few costly states decide every coefficient, and their error swamps the small differences
between actions elsewhere. But a residual is also the basis's lack of fit, which a small weight makes worse.
A policy avoids the poor states and steers towards the good ones, so only the poor may be given up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transfqi.regression.design import Design
from transfqi.regression.empirical_bayes import Prior, tune
from transfqi.regression.pooling import centred
from transfqi.types import Floats

_FLOOR = 0.01  # of the mean square, so that no row counts for over about a hundred usual ones
_NOTABLE_SPREAD = 0.5  # the standard deviation of the log variance; below it, weights gain under a quarter
_CLEAR_RISE = 2  # standard errors; where values are flat, chance must not switch the weights off
_TAIL = 0.02  # the share of rows whose weights are capped, as the fit is least sure of the extremes


@dataclass(frozen=True)
class VarianceModel:
    coef: Floats  # (actions, p), on the leading terms of any sieve that it is used with
    limits: Floats

    def weights(self, design: Design) -> Floats:
        """They average 1 over the continuing rows, so that sums of them still count rows."""
        coef = np.pad(self.coef, [(0, 0), (0, len(design.phi) - self.coef.shape[1])])
        weights = np.exp(-design.predict(coef).clip(*self.limits))
        return np.asarray(weights / weights[: design.task.n_continuing or None].mean())


def fit_variance(
    designs: Sequence[Design], grams: Sequence[Floats], residuals: Sequence[Floats], prior: Prior, q: Floats
) -> VarianceModel | None:
    """From the continuing rows of some tasks, and the coefficients `q` of their values.

    None where the noise is much the same throughout, or rises with the value.
    """
    sums = []
    for design, gram, errors in zip(designs, grams, residuals, strict=True):
        logs = np.log(errors**2 / (np.mean(errors**2) or 1) + _FLOOR)
        sums.append(design.sums(np.pad(logs, (0, len(design.task) - len(logs))), gram, "continuing"))
    pooled = centred(sums)
    coef = tune(pooled, prior, None).ridge.solve(pooled.moment)
    fitted, values = (
        np.concatenate([design.predict(each)[: design.task.n_continuing] for design in designs])
        for each in (coef, q)
    )
    if fitted.std() < _NOTABLE_SPREAD or _rises_with(fitted, values, np.concatenate(residuals)):
        return None
    return VarianceModel(coef, np.quantile(fitted, [_TAIL, 1]))


def _rises_with(x: Floats, values: Floats, residuals: Floats) -> bool:
    """Whether the slope of the values on x is clearly positive, by its sandwich standard error."""
    x = x - x.mean()
    return bool(x @ values > _CLEAR_RISE * np.linalg.norm(x * residuals))
