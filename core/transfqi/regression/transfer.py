"""One regression for the target that borrows from the sources as far as its own rows agree.

    beta = w_shared * pooled shared part + w_contrasts * pooled contrasts + delta

The pooled fit is the paper's Step I, and delta is its Step II, with a Gaussian prior in place of the lasso.
The weights lie in [0, 1]. They, the pool's members and the priors are chosen by the marginal likelihood of
the target's rows.

References
----------
Kass and Raftery (1995), Bayes factors. Journal of the American Statistical Association 90(430).
Liang and Zeger (1986), Longitudinal data analysis using generalized linear models. Biometrika 73(1).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb, log

import numpy as np
from scipy.special import expit

from transfqi.regression.design import Design, Sums, apply
from transfqi.regression.empirical_bayes import Posterior, Prior, SourcePrior, posterior_at, tune
from transfqi.regression.pooling import centred, demeaned_moment, fit_pool
from transfqi.regression.ridge import Ridge
from transfqi.types import Floats, Ints

_LOG_BAYES_FACTOR = 2.0  # that a correction needs: about 7 to 1, "positive" on Kass and Raftery's scale
_POOL_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)  # of the ranked sources; trying every size would cost too much
# What the sources' noise variance is worth. Without it, a target that has met no event would be sure of none.
_SOURCE_NOISE_EVENTS = 2
_POOL_SIZE_POWER = 2  # a pool of half the sources has a quarter of the prior odds of all of them
_SAME_INTERCEPT_LOG_ODDS = 1.5  # at no gap; the odds are even at 1.7 standard errors


@dataclass(frozen=True)
class Rows:
    """The target's leading rows, as a regression sees them."""

    response: Floats
    weights: Floats | float = 1.0
    event_rate: float = 1.0  # the share of rows that show the noise, where that lies in rare events


@dataclass(frozen=True)
class _Choice:
    members: Ints  # the tasks in the pool
    pool: Posterior
    pooled: Floats
    target: Posterior
    corrected: bool
    variances: Floats  # the correction's prior variances, whether or not it was proven


class TransferRegression:
    """Step I fits a pool of sources. Step II weighs that fit and corrects it on the target's rows.

    The pool's shared part and its contrasts get a weight each, since a source can be right about
    who does well and wrong about what helps. The target stays out of the pool, so that its rows
    judge the pool fairly. Sums are given per task, the target's first.
    """

    def __init__(self, prior: Prior, target: Design, earlier: "TransferRegression | None" = None) -> None:
        """Tuning starts from that of an `earlier` fit, if its terms had the same shapes."""
        self.prior, self.design = prior, target
        self.pool_posterior: Posterior | None = None
        self.target_posterior: Posterior | None = None
        self._pool_start: Floats | None = None
        self._target_start: Floats | None = None
        if earlier and len(earlier.prior.no_effects) == len(prior.no_effects):
            self._pool_start, self._target_start = earlier.effects()
        self.members: Ints = np.empty(0, int)
        self.weights: Floats = np.zeros(2)  # the weights on the pool's shared part and on its contrasts
        self.corrected = False
        self._intercept_weight = 0.0  # the weight on the pool's intercept
        self.correction_variances: Floats | None = None

    def tune(
        self, sums: Sequence[Sums], rows: Rows, *, screen: bool, like: "TransferRegression | None" = None
    ) -> None:
        """Choose the pool, its weights and all shrinkage, starting from what `like` found.

        Without `screen`, a pool that was chosen before stays.
        """
        members, expected = np.flatnonzero([source.count for source in sums[1:]]) + 1, np.ones(2)
        if like is not None and len(like.members):
            members, expected = like.members, like.weights
        screen = screen or not len(self.members)
        if not screen:
            members = self.members
        if not len(members):
            self.target_posterior = tune(sums[0], self.prior, self.effects()[1])
            return
        choices = [self._try(sums, rows, members, expected, self.effects()[0])]
        if screen and len(members) > 1:
            ranked = members[np.argsort(-_influence(sums, choices[0]), kind="stable")]
            sizes = {1, len(members) - 1, *(round(len(members) * share) for share in _POOL_SHARES)}
            smaller = (np.sort(ranked[:size]) for size in sorted(sizes - {0, len(members)}))
            choices += [self._try(sums, rows, pool, expected, choices[0].pool.effects) for pool in smaller]
        best = max(choices, key=lambda c: c.target.evidence + _log_prior(len(c.members), len(members)))
        self.members, self.weights, self.corrected = best.members, best.target.weights, best.corrected
        self.pool_posterior, self.target_posterior = best.pool, best.target
        self._intercept_weight, self.correction_variances = _intercept_weight(sums, best), best.variances

    def pool(self, sums: Sequence[Sums]) -> Floats:
        """Step I: the pool's shared part and contrasts, as (2, actions, p)."""
        if self.pool_posterior is None:
            return np.zeros((2, *sums[0].moment.shape))
        return fit_pool([sums[k] for k in self.members], self.pool_posterior.ridge)

    def correct(self, pooled: Floats, target: Sums) -> Floats:
        """Step II: the target's coefficients."""
        if self.target_posterior is None:
            return np.zeros_like(target.moment)
        coef = _corrected(pooled, target, self.target_posterior)
        coef[:, 0] -= self._intercept_weight * _intercept_gap(coef, pooled, target)
        return coef

    def effects(self) -> tuple[Floats | None, Floats | None]:
        """Those of the pool's prior and of the target's, as far as they are known."""
        pool, target = self.pool_posterior, self.target_posterior
        return pool.effects if pool else self._pool_start, target.effects if target else self._target_start

    def degrees_of_freedom(self) -> dict[str, float]:
        """How many parameters each step in effect fitted, after shrinkage."""
        steps = {"pool": self.pool_posterior, "target": self.target_posterior}
        return {
            step: float(posterior.ridge.freedom().sum()) if posterior else 0.0
            for step, posterior in steps.items()
        }

    def _try(
        self, sums: Sequence[Sums], rows: Rows, members: Ints, expected: Floats, start: Floats | None
    ) -> _Choice:
        sources, target, prior = [sums[k] for k in members], sums[0], self.prior
        together = centred(sources)
        pool = tune(together, prior, start)
        pooled = fit_pool(sources, pool.ridge)
        source = _source_prior(pooled, pool, together, expected, prior, rows)

        # Take the pool as it is, unless the target's rows prove that it needs correcting.
        plain = posterior_at(target, prior, source.effects, source, scale=0)
        corrected = tune(target, prior, self.effects()[1], source)
        fits = (
            self.design.predict(_corrected(pooled, target, posterior)) for posterior in (plain, corrected)
        )
        inflation = _variance_inflation(rows, *fits, episodes=self.design.task.episodes)
        gain = (corrected.evidence - plain.evidence) / inflation - _LOG_BAYES_FACTOR
        variances = source.variances + prior.variances(corrected.effects) / inflation
        if gain <= 0:
            return _Choice(members, pool, pooled, plain, False, variances)
        corrected = posterior_at(target, prior, corrected.effects, source, scale=1 / inflation)
        return _Choice(
            members, pool, pooled, replace(corrected, evidence=plain.evidence + gain), True, variances
        )


class HalfSampleRegression(TransferRegression):
    """A refit on half of the rows, which keeps the whole fit's pool and shrinkage.

    Shrinkage hides error from resampling, as every half is pulled the same way. So each half is
    pulled towards its own draw from the prior, and is allowed any correction that the whole fit considered.
    """

    def __init__(self, whole: TransferRegression, rng: np.random.Generator) -> None:
        super().__init__(whole.prior, whole.design)
        self._whole, self._rng, self._offset = whole, rng, np.zeros(1)
        self.members, self.weights = whole.members, whole.weights

    def tune(
        self, sums: Sequence[Sums], rows: Rows, *, screen: bool, like: TransferRegression | None = None
    ) -> None:
        pool, target, gram = self._whole.pool_posterior, self._whole.target_posterior, sums[0].gram
        if target is None or self.target_posterior is not None:
            return
        self.members = np.array([k for k in self.members if sums[k].count], int)
        if pool is not None and len(self.members):
            pooled_gram = np.sum([sums[k].gram for k in self.members], axis=0)
            self.pool_posterior = replace(pool, ridge=Ridge(pooled_gram, 2 * pool.ridge.variances))
        variances = (
            target.ridge.variances
            if self._whole.correction_variances is None
            else self._whole.correction_variances
        )
        self.target_posterior = replace(target, ridge=Ridge(gram, 2 * variances))
        shared, contrasts = np.sqrt(target.noise * variances)
        draw = self._rng.normal(0, np.r_[0, shared[1:]]) + self._rng.normal(0, contrasts, gram.shape[:2])
        self._offset = draw - self.target_posterior.ridge.solve(apply(gram, draw))

    def correct(self, pooled: Floats, target: Sums) -> Floats:
        return super().correct(pooled, target) + self._offset


def _log_prior(size: int, sources: int) -> float:
    """A pool that is small, or one of many, must win by more, or the target's noise would do the picking."""
    return _POOL_SIZE_POWER * log(size / sources) - log(comb(sources, size))


def _source_prior(
    pooled: Floats, pool: Posterior, rows: Sums, expected: Floats, prior: Prior, own: Rows
) -> SourcePrior:
    shapes = pooled.copy()
    shapes[0, :, 0] = 0
    information = np.einsum("aii->i", rows.gram) / np.array([[1], [len(rows.gram)]])
    posterior_variances = 1 / (1 / pool.ridge.variances + information)
    posterior_variances[0, 0] = pool.ridge.variances[0, 0]
    noise = min(pool.noise, float(np.mean(own.weights * own.response**2)) or np.inf)
    return SourcePrior(
        shapes,
        expected,
        posterior_variances,
        prior.of_differences(pool.effects),
        noise,
        _SOURCE_NOISE_EVENTS / own.event_rate,
    )


def _corrected(pooled: Floats, target: Sums, posterior: Posterior) -> Floats:
    borrowed = (
        np.tensordot(posterior.weights, pooled, 1) if len(posterior.weights) else np.zeros_like(pooled[0])
    )
    return borrowed + posterior.ridge.solve(target.residual(borrowed).moment)


def _variance_inflation(rows: Rows, plain: Floats, corrected: Floats, *, episodes: Ints) -> float:
    """How far the evidence overstates a correction that rests on a few episodes or on outliers.

    It is the ratio of the correction's sandwich variance, by episode, to the one that the evidence assumes.
    """
    own, root = slice(len(rows.response)), np.sqrt(rows.weights)
    change, residual = root * (corrected - plain)[own], root * (rows.response - (corrected + plain)[own] / 2)
    if not (scale := np.linalg.norm(change) * np.sqrt(np.mean(residual**2))):
        return 1.0
    products = change * residual / scale
    return max(1.0, float((np.bincount(episodes[own], products) ** 2).sum()))


def _intercept_gap(coef: Floats, pooled: Floats, target: Sums) -> float:
    """How far the target's fit lies above the pool's, on average over its states and all actions."""
    return float((coef - pooled.sum(0)).mean(0) @ target.gram[:, 0].sum(0) / target.count)


def _intercept_weight(sums: Sequence[Sums], choice: _Choice) -> float:
    """The pool's share of the rows, times the chance that the target's intercept is the pool's."""
    target, borrowed = sums[0], sum(sums[k].count for k in choice.members)
    gap = _intercept_gap(_corrected(choice.pooled, target, choice.target), choice.pooled, target)
    z = min(abs(gap) / np.sqrt(choice.target.noise * (1 / target.count + 1 / borrowed)), 100)
    return float(borrowed / (borrowed + target.count) * expit(_SAME_INTERCEPT_LOG_ODDS - z**2 / 2))


def _influence(sums: Sequence[Sums], choice: _Choice) -> Floats:
    """Per member: how much a little more weight on one of its rows would help to predict the target."""
    coef = choice.pooled.sum(0)
    rest = sums[0].residual(coef)
    direction = choice.pool.ridge.solve(rest.residual(choice.target.ridge.solve(rest.moment)).moment)
    pulls = (demeaned_moment([sums[k].residual(coef)], 0 * coef) / sums[k].count for k in choice.members)
    return np.array([np.vdot(direction, pull) for pull in pulls])
