"""How hard to shrink each term, learned by maximising the marginal likelihood (the evidence).

A term's log prior variance is a sum of effects: of its roughness, of its shape and of the features
that it reads, for the shared part and for the contrasts. The effects have a prior of their own, so
a small task keeps near the default, where rougher terms and contrasts are shrunk harder.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from transfqi._types import Floats
from transfqi.design import Sums, apply
from transfqi.ridge import Ridge
from transfqi.sieve import Sieve

_FREE = 1e12  # the variance of the level, which is not shrunk
_MOST_STEPS = 25
_ENOUGH_GAIN = 0.1
_TRUST_DEVIATION = 0.5
_GUIDE_ROWS = 2  # how many rows a guide's noise level is worth


class Prior:
    """The map from standardised effects to prior variances, on one sieve."""

    def __init__(self, sieve: Sieve) -> None:
        degrees = sieve.degrees[sieve.terms]
        order, degree = (degrees > 0).sum(1), degrees.sum(1)
        shapes = np.unique(np.c_[order, degree], axis=0, return_inverse=True)[1]
        shape = np.eye(shapes.max() + 1)[shapes]
        reads = np.zeros((len(sieve), len(sieve.knots)))
        np.add.at(reads, (np.arange(len(sieve))[:, None], sieve.inputs[sieve.terms]), degrees > 0)
        roughness = np.maximum(degree - 1, 0)
        each_part, both_parts = np.eye(2), np.ones((2, 1))
        self.loadings = np.hstack(  # each effect times its standard deviation
            [
                3.0 * np.kron(each_part, np.ones((len(sieve), 1))),
                0.5 * np.kron(each_part, roughness[:, None]),
                1.5 * np.kron(each_part, shape),
                0.9 * np.kron(both_parts, reads),
                0.6 * np.kron(each_part, reads),
            ]
        )
        terms_alike = shape @ shape.sum(0)
        self._default = np.array([[-1.0], [-2.5]]) - roughness - np.log(terms_alike)
        self.no_effects = np.zeros(self.loadings.shape[1])

    def variances(self, effects: Floats) -> Floats:
        variances: Floats = np.exp((self._default + (self.loadings @ effects).reshape(2, -1)).clip(-25, 10))
        variances[0, 0] = _FREE
        return variances

    def of_differences(self, effects: Floats) -> Floats:
        """Tasks tend to differ in the terms that matter to them, and by less than those terms' size."""
        return np.concatenate([[-0.3, -0.3], 0.75 * effects[2:]])


@dataclass(frozen=True)
class Guide:
    """What a fit to other tasks suggests."""

    coefs: Floats  # (guides, actions, p): coefficients to lean on
    trust: Floats  # (guides,): the weight that each is expected to get
    variances: Floats  # (2, p): what that fit itself leaves uncertain
    effects: Floats  # where differences from it are expected
    noise: float


@dataclass(frozen=True)
class Tuned:
    ridge: Ridge
    effects: Floats
    trust: Floats  # the weight on each of the guide's coefs
    noise: float  # the variance of a residual
    evidence: float
    signal: Floats  # (2, p): each term's squared estimate over its prior variance


def tune(sums: Sums, prior: Prior, last: Tuned | None, guide: Guide | None = None) -> Tuned:
    """Climb the evidence by damped Fisher scoring, starting from the `last` result."""
    centre = prior.no_effects if guide is None else guide.effects
    best = assess(sums, prior, centre if last is None else last.effects, guide)
    for _ in range(_MOST_STEPS):
        share = (prior.variances(best.effects) / best.ridge.variances).ravel()
        share[0] = 0  # the level has nothing to tune
        signal, freedom = share * best.signal.ravel(), share * best.ridge.freedom().ravel()
        step = _scoring_step(prior.loadings, signal, freedom, best.effects - centre)
        trials = (assess(sums, prior, best.effects + size * step, guide) for size in (1, 0.3, 0.1))
        previous, best = best, next((trial for trial in trials if trial.evidence > best.evidence), best)
        if best.evidence - previous.evidence < _ENOUGH_GAIN:
            break
    return best


def assess(sums: Sums, prior: Prior, effects: Floats, guide: Guide | None, scale: float = 1.0) -> Tuned:
    """The log evidence, up to a constant, of these effects with their variances times `scale`."""
    variances = scale * prior.variances(effects)
    ridge = Ridge(sums.gram, variances if guide is None else variances + guide.variances)
    level = np.zeros_like(sums.moment)
    level[:, 0] = sums.mean
    least = 1e-12 * abs(sums.square) + 1e-300  # rounding error is not signal
    sums, rows = sums.residual(level), sums.count
    if guide is None:
        trust, surprise = np.empty(0), effects @ effects
    else:
        least, rows = least + _GUIDE_ROWS * guide.noise, rows + _GUIDE_ROWS
        trust = _trust(sums, ridge, guide, least / rows)
        sums = sums.residual(np.tensordot(trust, guide.coefs, 1))
        departures = np.r_[effects - guide.effects, (trust - guide.trust) / _TRUST_DEVIATION]
        surprise = departures @ departures
    shared, contrasts = ridge.parts(sums.moment)
    penalties = np.array([shared**2, (contrasts**2).sum(0)]) / ridge.variances
    # The loss includes the penalties, and only rounding error can make it seem smaller.
    loss = max(sums.square - float(np.vdot(shared + contrasts, sums.moment)), float(penalties.sum()))
    noise = (loss + least) / rows
    evidence = -float(rows * np.log(noise) + ridge.log_det + surprise) / 2
    return Tuned(ridge, effects, trust, noise, evidence, penalties / noise)


def _scoring_step(loadings: Floats, signal: Floats, freedom: Floats, offset: Floats) -> Floats:
    """At the optimum each effect's signal matches the degrees of freedom that it uses."""
    slope = loadings.T @ (signal - freedom) / 2 - offset
    curvature = loadings.T @ ((signal + freedom)[:, None] * loadings) / 5 + np.eye(len(offset))
    return np.asarray(np.linalg.solve(curvature, slope))


def _trust(sums: Sums, ridge: Ridge, guide: Guide, least_noise: float) -> Floats:
    """The guides' weights in [0, 1], by generalised least squares drawn towards the expected ones."""
    coefs = guide.coefs.reshape(len(guide.coefs), -1)
    moments = apply(sums.gram, guide.coefs)
    unexplained = coefs - np.array([ridge.solve(moment).ravel() for moment in moments])
    information = unexplained @ moments.reshape(coefs.shape).T
    score = unexplained @ sums.moment.ravel()
    total = sums.square - np.vdot(ridge.solve(sums.moment), sums.moment)
    explained = score @ np.linalg.pinv(information, hermitian=True) @ score
    noise = max(total - explained, 0.01 * total, 0) / sums.count + least_noise
    strengths, axes = np.linalg.eigh(information / noise)
    root = np.sqrt(strengths.clip(0) + _TRUST_DEVIATION**-2)
    goal = axes.T @ (score / noise + guide.trust * _TRUST_DEVIATION**-2) / root
    trust: Floats = lsq_linear(root[:, None] * axes.T, goal, (0, 1), method="bvls").x
    return trust
