"""Empirical Bayes shrinkage: each term's prior variance is learned by maximising the marginal likelihood.

    y = phi' beta + noise,    beta_j ~ N(0, noise variance * v_j),    log v = default + loadings @ effects

The effects are those of a term's roughness, of its shape and of the features that it reads, for the shared
part and for the contrasts. They are standard normal a priori, so a small task keeps near the default, where
rougher terms and contrasts are shrunk harder.

References
----------
MacKay (1992), Bayesian interpolation. Neural Computation 4(3). His "evidence" is the marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from transfqi.basis.sieve import LOCAL, Sieve
from transfqi.regression.design import Sums, apply
from transfqi.regression.ridge import Ridge
from transfqi.types import Floats

_FLAT = 1e12  # the prior variance of the intercept, which is not shrunk
_LOG_VARIANCE_RANGE = (-25, 10)  # from a term that is in effect dropped to one that is in effect unshrunk
# By default the terms of one shape together explain about a third of the noise variance, and their contrasts
# a twelfth, as treatment effects tend to be smaller than prognostic ones. Each degree divides that by e.
_DEFAULT_LOG_VARIANCES = np.array([[-1.0], [-2.5]])
# Prior standard deviations of the effects on a log variance. The signal-to-noise ratio is the least known;
# the rate of decay with roughness is held closest, since it is multiplied by the degree.
_OVERALL_SD, _SHAPE_SD, _ROUGHNESS_SD = 3.0, 1.5, 0.5
# A feature that matters to prognosis is likely to modify the effect too, so most of its effect is common.
_FEATURE_SD, _FEATURE_BY_PART_SD = 0.9, 0.6
# Tasks differ by less than the signal itself, and mostly in the terms that matter to them.
_DIFFERENCE_SIZE, _DIFFERENCE_PATTERN = -0.3, 0.75
_WEIGHT_SD = 0.5  # of a source's weight: 0 is two standard deviations from 1, so modest evidence rejects it
_LEAST_NOISE_SHARE = 0.01  # so that a source which fits a few rows perfectly does not count as certain
_MOST_STEPS = 25  # scoring seldom needs ten
_ENOUGH_GAIN = 0.1  # in log marginal likelihood, far below what could change a choice
_CURVATURE = 1 / 5  # Fisher scoring has 1/4 at the optimum; a little less takes longer steps


class Prior:
    """The map from standardised effects to prior variances, on one sieve."""

    def __init__(self, sieve: Sieve) -> None:
        degrees = sieve.degrees[sieve.terms]
        # Local terms have one shape, whatever their factors, and each counts once over its features.
        is_local, factors = (degrees == LOCAL).any(1), np.count_nonzero(degrees, axis=1)
        order, degree = np.where(is_local, 0, factors), np.where(is_local, LOCAL, degrees.sum(1))
        shares = (degrees != 0) / np.where(is_local, factors, 1)[:, None]
        # The shape of local terms is always listed, so that effects carry over to a sieve that gains some.
        shapes = np.unique(np.c_[[0, *order], [LOCAL, *degree]], axis=0, return_inverse=True)[1]
        shape = np.eye(shapes.max() + 1)[shapes[1:]]
        reads = np.zeros((len(sieve), len(sieve.knots)))
        np.add.at(reads, (np.arange(len(sieve))[:, None], sieve.inputs[sieve.terms]), shares)
        roughness = np.maximum(degree - 1, 0)
        each_part, both_parts = np.eye(2), np.ones((2, 1))
        self.loadings = np.hstack(  # each effect times its standard deviation
            [
                _OVERALL_SD * np.kron(each_part, np.ones((len(sieve), 1))),
                _ROUGHNESS_SD * np.kron(each_part, roughness[:, None]),
                _SHAPE_SD * np.kron(each_part, shape),
                _FEATURE_SD * np.kron(both_parts, reads),
                _FEATURE_BY_PART_SD * np.kron(each_part, reads),
            ]
        )
        terms_alike = shape @ shape.sum(0)
        self._default = _DEFAULT_LOG_VARIANCES - roughness - np.log(terms_alike)
        self.no_effects = np.zeros(self.loadings.shape[1])

    def variances(self, effects: Floats) -> Floats:
        variances: Floats = np.exp(
            (self._default + (self.loadings @ effects).reshape(2, -1)).clip(*_LOG_VARIANCE_RANGE)
        )
        variances[0, 0] = _FLAT
        return variances

    def of_differences(self, effects: Floats) -> Floats:
        """The effects to expect of the difference between two tasks."""
        return np.concatenate([[_DIFFERENCE_SIZE] * 2, _DIFFERENCE_PATTERN * effects[2:]])


@dataclass(frozen=True)
class SourcePrior:
    """The prior that a fit to the sources gives the target: beta ~ N(weights @ coefs, variances + ...)."""

    coefs: Floats  # (2, actions, p): its shared part and its contrasts
    weights: Floats  # (2,): the prior mean of the weight on each
    variances: Floats  # (2, p): its own posterior variances
    effects: Floats  # where differences from it are expected
    noise: float
    noise_rows: float  # how many of the target's rows that noise variance is worth


@dataclass(frozen=True)
class Posterior:
    ridge: Ridge
    effects: Floats
    weights: Floats  # the weight on the sources' shared part and on their contrasts
    noise: float  # the variance of a residual
    evidence: float
    signal: Floats  # (2, p): each term's squared estimate over its prior variance


def tune(sums: Sums, prior: Prior, start: Floats | None, source: SourcePrior | None = None) -> Posterior:
    """Climb the evidence by damped Fisher scoring, from the effects `start` if they are given."""
    centre = prior.no_effects if source is None else source.effects
    best = posterior_at(sums, prior, centre if start is None else start, source)
    for _ in range(_MOST_STEPS):
        share = (prior.variances(best.effects) / best.ridge.variances).ravel()
        share[0] = 0  # the intercept has nothing to tune
        signal, freedom = share * best.signal.ravel(), share * best.ridge.freedom().ravel()
        step = _scoring_step(prior.loadings, signal, freedom, best.effects - centre)
        trials = (posterior_at(sums, prior, best.effects + size * step, source) for size in (1, 0.3, 0.1))
        previous, best = best, next((trial for trial in trials if trial.evidence > best.evidence), best)
        if best.evidence - previous.evidence < _ENOUGH_GAIN:
            break
    return best


def posterior_at(
    sums: Sums, prior: Prior, effects: Floats, source: SourcePrior | None, scale: float = 1.0
) -> Posterior:
    """The log evidence, up to a constant, of these effects with their variances times `scale`."""
    variances = scale * prior.variances(effects)
    ridge = Ridge(sums.gram, variances if source is None else variances + source.variances)
    intercept = np.zeros_like(sums.moment)
    intercept[:, 0] = sums.mean
    least = 1e-12 * abs(sums.square) + 1e-300  # rounding error is not signal
    sums, rows = sums.residual(intercept), sums.count
    if source is None:
        weights, log_prior_penalty = np.empty(0), effects @ effects
    else:
        least, rows = least + source.noise_rows * source.noise, rows + source.noise_rows
        weights = _source_weights(sums, ridge, source, least / rows)
        sums = sums.residual(np.tensordot(weights, source.coefs, 1))
        departures = np.r_[effects - source.effects, (weights - source.weights) / _WEIGHT_SD]
        log_prior_penalty = departures @ departures
    shared, contrasts = ridge.parts(sums.moment)
    penalties = np.array([shared**2, (contrasts**2).sum(0)]) / ridge.variances
    # The loss includes the penalties, and only rounding error can make it seem smaller.
    loss = max(sums.square - float(np.vdot(shared + contrasts, sums.moment)), float(penalties.sum()))
    noise = (loss + least) / rows
    evidence = -float(rows * np.log(noise) + ridge.log_det + log_prior_penalty) / 2
    return Posterior(ridge, effects, weights, noise, evidence, penalties / noise)


def _scoring_step(loadings: Floats, signal: Floats, freedom: Floats, offset: Floats) -> Floats:
    """At the optimum each effect's signal matches the degrees of freedom that it uses."""
    slope = loadings.T @ (signal - freedom) / 2 - offset
    curvature = loadings.T @ ((signal + freedom)[:, None] * loadings) * _CURVATURE + np.eye(len(offset))
    return np.asarray(np.linalg.solve(curvature, slope))


def _source_weights(sums: Sums, ridge: Ridge, source: SourcePrior, least_noise: float) -> Floats:
    """The weights in [0, 1], by generalised least squares drawn towards the expected ones."""
    coefs = source.coefs.reshape(len(source.coefs), -1)
    moments = apply(sums.gram, source.coefs)
    unexplained = coefs - np.array([ridge.solve(moment).ravel() for moment in moments])
    information = unexplained @ moments.reshape(coefs.shape).T
    score = unexplained @ sums.moment.ravel()
    total = sums.square - np.vdot(ridge.solve(sums.moment), sums.moment)
    unit = np.abs(information).max() + 1e-300
    explained = score @ np.linalg.pinv(information / unit, hermitian=True) @ score / unit
    noise = max(total - explained, _LEAST_NOISE_SHARE * total, 0) / sums.count + least_noise
    strengths, axes = np.linalg.eigh(information / noise)
    root = np.sqrt(strengths.clip(0) + _WEIGHT_SD**-2)
    goal = axes.T @ (score / noise + source.weights * _WEIGHT_SD**-2) / root
    weights: Floats = lsq_linear(root[:, None] * axes.T, goal, (0, 1), method="bvls").x
    return weights
