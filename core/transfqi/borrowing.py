"""One regression for the target that borrows from the sources as far as its own rows agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb, log

import numpy as np
from scipy.special import expit

from transfqi._types import Floats, Ints
from transfqi.design import Design, Sums, apply
from transfqi.pooling import centred, fit_pool, levelled_moment
from transfqi.ridge import Ridge
from transfqi.shrinkage import Guide, Prior, Tuned, assess, tune

_PROOF = 2.0  # the log evidence that a correction needs
_POOL_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)


@dataclass(frozen=True)
class Rows:
    """The target's leading rows, as a regression sees them."""

    response: Floats
    weights: Floats | float = 1.0


@dataclass(frozen=True)
class _Choice:
    members: Ints  # the tasks in the pool
    pool: Tuned
    pooled: Floats
    target: Tuned
    corrected: bool
    doubt: Floats  # the correction's prior variances, whether or not it was proven


class Borrower:
    """Step I fits a pool of sources. Step II weighs that fit and corrects it on the target's rows.

    The pool's shared part and its contrasts get a weight each, since a source can be right about
    who does well and wrong about what helps. The target stays out of the pool, so that its rows
    judge the pool fairly. Sums are given per task, the target's first.
    """

    def __init__(self, prior: Prior, target: Design) -> None:
        self.prior, self._design = prior, target
        self.pool_tuning: Tuned | None = None
        self.target_tuning: Tuned | None = None
        self.members: Ints = np.empty(0, int)
        self.trust: Floats = np.zeros(2)  # the weights on the pool's shared part and on its contrasts
        self.corrected = False
        self._lean = 0.0  # the weight on the pool's level
        self._doubt: Floats | None = None

    def tune(self, sums: Sequence[Sums], rows: Rows, *, screen: bool, like: "Borrower | None" = None) -> None:
        """Choose the pool, its weights and all shrinkage, starting from what `like` found.

        Without `screen`, a pool that was chosen before stays.
        """
        members, expected = np.flatnonzero([source.count for source in sums[1:]]) + 1, np.ones(2)
        if like is not None and len(like.members):
            members, expected = like.members, like.trust
        screen = screen or not len(self.members)
        if not screen:
            members = self.members
        if not len(members):
            self.target_tuning = tune(sums[0], self.prior, self.target_tuning)
            return
        choices = [self._try(sums, rows, members, expected, self.pool_tuning)]
        if screen and len(members) > 1:
            ranked = members[np.argsort(-_influence(sums, choices[0]), kind="stable")]
            sizes = {1, len(members) - 1, *(round(len(members) * share) for share in _POOL_SHARES)}
            smaller = (np.sort(ranked[:size]) for size in sorted(sizes - {0, len(members)}))
            choices += [self._try(sums, rows, pool, expected, choices[0].pool) for pool in smaller]
        best = max(choices, key=lambda c: c.target.evidence + _log_prior(len(c.members), len(members)))
        self.members, self.trust, self.corrected = best.members, best.target.trust, best.corrected
        self.pool_tuning, self.target_tuning = best.pool, best.target
        self._lean, self._doubt = _lean(sums, best), best.doubt

    def pool(self, sums: Sequence[Sums]) -> Floats:
        """Step I: the pool's shared part and contrasts, as (2, actions, p)."""
        if self.pool_tuning is None:
            return np.zeros((2, *sums[0].moment.shape))
        return fit_pool([sums[k] for k in self.members], self.pool_tuning.ridge)

    def correct(self, pooled: Floats, target: Sums) -> Floats:
        """Step II: the target's coefficients."""
        if self.target_tuning is None:
            return np.zeros_like(target.moment)
        coef = _corrected(pooled, target, self.target_tuning)
        coef[:, 0] -= self._lean * _level_gap(coef, pooled, target)
        return coef

    def degrees_of_freedom(self) -> dict[str, float]:
        """How many parameters each step in effect fitted, after shrinkage."""
        steps = {"pool": self.pool_tuning, "target": self.target_tuning}
        return {step: float(tuned.ridge.freedom().sum()) if tuned else 0.0 for step, tuned in steps.items()}

    def _try(
        self, sums: Sequence[Sums], rows: Rows, members: Ints, expected: Floats, start: Tuned | None
    ) -> _Choice:
        sources, target, prior = [sums[k] for k in members], sums[0], self.prior
        together = centred(sources)
        pool = tune(together, prior, start)
        pooled = fit_pool(sources, pool.ridge)
        guide = _guide(pooled, pool, together, target, expected, prior)

        # Trust the pool as it is, unless the target's rows prove that it needs correcting.
        plain = assess(target, prior, guide.effects, guide, scale=0)
        mended = tune(target, prior, self.target_tuning, guide)
        fits = (self._design.predict(_corrected(pooled, target, tuned)) for tuned in (plain, mended))
        inflation = _inflation(rows, *fits, episodes=self._design.task.episodes)
        gain = (mended.evidence - plain.evidence) / inflation - _PROOF
        doubt = guide.variances + prior.variances(mended.effects) / inflation
        if gain <= 0:
            return _Choice(members, pool, pooled, plain, False, doubt)
        mended = assess(target, prior, mended.effects, guide, scale=1 / inflation)
        return _Choice(members, pool, pooled, replace(mended, evidence=plain.evidence + gain), True, doubt)


class HalfBorrower(Borrower):
    """A refit on half of the rows, which keeps the whole fit's pool and shrinkage.

    Shrinkage hides error from resampling, as every half is pulled the same way. So each half is
    pulled towards its own draw from the prior, and is allowed any correction that was in doubt.
    """

    def __init__(self, whole: Borrower, rng: np.random.Generator) -> None:
        super().__init__(whole.prior, whole._design)
        self._whole, self._rng, self._offset = whole, rng, np.zeros(1)
        self.members, self.trust = whole.members, whole.trust

    def tune(self, sums: Sequence[Sums], rows: Rows, *, screen: bool, like: Borrower | None = None) -> None:
        pool, target, gram = self._whole.pool_tuning, self._whole.target_tuning, sums[0].gram
        if target is None or self.target_tuning is not None:
            return
        self.members = np.array([k for k in self.members if sums[k].count], int)
        if pool is not None and len(self.members):
            pooled_gram = np.sum([sums[k].gram for k in self.members], axis=0)
            self.pool_tuning = replace(pool, ridge=Ridge(pooled_gram, 2 * pool.ridge.variances))
        variances = target.ridge.variances if self._whole._doubt is None else self._whole._doubt
        self.target_tuning = replace(target, ridge=Ridge(gram, 2 * variances))
        shared, contrasts = np.sqrt(target.noise * variances)
        draw = self._rng.normal(0, np.r_[0, shared[1:]]) + self._rng.normal(0, contrasts, gram.shape[:2])
        self._offset = draw - self.target_tuning.ridge.solve(apply(gram, draw))

    def correct(self, pooled: Floats, target: Sums) -> Floats:
        return super().correct(pooled, target) + self._offset


def _log_prior(size: int, sources: int) -> float:
    """A pool that is small, or one of many, must win by more, or the target's noise would do the picking."""
    return 2 * log(size / sources) - log(comb(sources, size))


def _guide(pooled: Floats, pool: Tuned, rows: Sums, target: Sums, expected: Floats, prior: Prior) -> Guide:
    shapes = pooled.copy()
    shapes[0, :, 0] = 0
    information = np.einsum("aii->i", rows.gram) / np.array([[1], [len(rows.gram)]])
    uncertain = 1 / (1 / pool.ridge.variances + information)
    uncertain[0, 0] = pool.ridge.variances[0, 0]
    noise = min(pool.noise, abs(target.square) / target.count or np.inf)
    return Guide(shapes, expected, uncertain, prior.of_differences(pool.effects), noise)


def _corrected(pooled: Floats, target: Sums, tuned: Tuned) -> Floats:
    borrowed = np.tensordot(tuned.trust, pooled, 1) if len(tuned.trust) else np.zeros_like(pooled[0])
    return borrowed + tuned.ridge.solve(target.residual(borrowed).moment)


def _inflation(rows: Rows, plain: Floats, mended: Floats, *, episodes: Ints) -> float:
    """How far the evidence overstates a correction that rests on a few episodes or on outliers.

    It is the ratio of the correction's sandwich variance, by episode, to the one that the evidence assumes.
    """
    own, root = slice(len(rows.response)), np.sqrt(rows.weights)
    change, residual = root * (mended - plain)[own], root * (rows.response - (mended + plain)[own] / 2)
    if not (change.any() and residual.any()):
        return 1.0
    products = change / np.linalg.norm(change) * residual / np.sqrt(np.mean(residual**2))
    return max(1.0, float((np.bincount(episodes[own], products) ** 2).sum()))


def _level_gap(coef: Floats, pooled: Floats, target: Sums) -> float:
    """How far the target's fit lies above the pool's, on average over its states and all actions."""
    return float((coef - pooled.sum(0)).mean(0) @ target.gram[:, 0].sum(0) / target.count)


def _lean(sums: Sequence[Sums], choice: _Choice) -> float:
    """The pool's share of the rows, times the chance that the target's level is the pool's."""
    target, borrowed = sums[0], sum(sums[k].count for k in choice.members)
    gap = _level_gap(_corrected(choice.pooled, target, choice.target), choice.pooled, target)
    z = min(abs(gap) / np.sqrt(choice.target.noise * (1 / target.count + 1 / borrowed)), 100)
    return float(borrowed / (borrowed + target.count) * expit(1.5 - z**2 / 2))


def _influence(sums: Sequence[Sums], choice: _Choice) -> Floats:
    """Per member: how much a little more weight on one of its rows would help to predict the target."""
    coef = choice.pooled.sum(0)
    rest = sums[0].residual(coef)
    direction = choice.pool.ridge.solve(rest.residual(choice.target.ridge.solve(rest.moment)).moment)
    pulls = (levelled_moment([sums[k].residual(coef)], 0 * coef) / sums[k].count for k in choice.members)
    return np.array([np.vdot(direction, pull) for pull in pulls])
