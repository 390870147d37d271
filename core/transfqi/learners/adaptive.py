"""The default learner: the Bellman response in three parts, each borrowed and shrunk on its own.

With C(x, a) the expected response of a row that continues, d the terminal flag and p its mean,

    Q = (1 - p) C + ending,    C = reward + future,    ending = E[d r - (d - p) C | x, a].

Reward and future are fitted on continuing rows. They are spared the noise of rare endings, so even
a small target shows clearly where a source differs from it.
"""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from transfqi.iteration import RETUNE_AT
from transfqi.learners.optimism import corrected_max, next_variances
from transfqi.learners.pessimism import LASTING_STRENGTH, drawn_down, excess_leverage, low_value
from transfqi.learners.source_use import describe_use, nearest_method
from transfqi.learners.termination import Termination, termination_weights
from transfqi.regression.design import Design, Sums
from transfqi.regression.transfer import HalfSampleRegression, Rows, TransferRegression
from transfqi.results import SourceUse
from transfqi.types import Floats, Ints

Residuals = dict[int, Floats]  # by the index of the target and of each source in use

_SCREEN_AT = (1, 7)  # choosing the pool costs several tunings
# Endings that the sources' rate predicts in the target. Below three, seeing none refutes nothing.
_TELLING_ABSENCE = 3
_NOTABLE_DESIGN_EFFECT = 1.5  # a smaller one may be chance, and would barely change the shrinkage


class Adaptive:
    """Sources' rows are backed up with the target's Q, so only their one-step differences matter.

    `weights` are those of each task's rows in the regressions of reward and future. Shrinkage
    and source weights are chosen at the iterations `retune_at`.
    """

    def __init__(
        self,
        designs: Sequence[Design],
        start: Floats,
        regressions: Sequence[TransferRegression],
        *,
        weights: Sequence[Floats | None] | None = None,
        design_effect: float | None = None,
        pessimism: Sequence[float] = (),
        retune_at: Sequence[int] = RETUNE_AT,
    ) -> None:
        self.designs, self.coef, self._target = designs, start, designs[0].task
        self.reward, self.future, self.ending = regressions
        self.source_coefs: dict[str, Floats] = {}
        self.weights = weights or [None] * len(designs)
        self._pessimism, self._strength, self.warm_up = pessimism, 0.0, len(pessimism)
        self._retune_at, self._screen_at = retune_at, _SCREEN_AT if retune_at == RETUNE_AT else (0,)
        self.variances: list[Floats] = []
        self._end_rate = float(self._target.terminal.mean())
        self._rewards = [
            d.sums(d.task.rewards, d.gram("continuing", w), "continuing", w)
            for d, w in zip(designs, self.weights, strict=True)
        ]
        self._event_rate = max(float(design.task.terminal.mean()) for design in designs)
        self.endings: list[Termination] = []
        if self._event_rate:
            by_task = termination_weights(designs, self.grams, self.ending.prior)
            self.endings = [Termination(*pair, self._end_rate) for pair in zip(designs, by_task, strict=True)]
        self._design_effect, self._reward_pool = design_effect, np.zeros((2, *start.shape))
        self._reward_coef = self._fit_reward()

    @cached_property
    def continuing_grams(self) -> list[Floats]:
        """Without the weights."""
        each = zip(self.designs, self._rewards, self.weights, strict=True)
        return [rewards.gram if w is None else design.gram("continuing") for design, rewards, w in each]

    @cached_property
    def grams(self) -> list[Floats]:
        return [
            gram + d.gram("terminal") for d, gram in zip(self.designs, self.continuing_grams, strict=True)
        ]

    @property
    def parts(self) -> dict[str, TransferRegression]:
        """The regressions that had anything to learn."""
        parts = {"reward": self.reward, "future": self.future, "ending": self.ending}
        return {name: part for name, part in parts.items() if part.target_posterior is not None}

    @property
    def reward_and_future(self) -> tuple[Floats, Floats]:
        return self._reward_coef, self._continuing - self._reward_coef

    def halved(self, designs: Sequence[Design], rng: np.random.Generator) -> "Adaptive":
        parts = [HalfSampleRegression(part, rng) for part in (self.reward, self.future, self.ending)]
        weights = [w if w is None else w[d.origin] for d, w in zip(designs, self.weights, strict=True)]
        half = Adaptive(
            designs, self.coef, parts, weights=weights, design_effect=self._design_effect, retune_at=(0,)
        )
        # The max is corrected as in the whole fit, so that a refit differs from it by sampling alone.
        kept = [design.origin[: design.task.n_continuing] for design in designs]
        if self.variances:
            half.variances, half.excess_by_state = (
                [whole[:, rows] for whole, rows in zip(each, kept, strict=True)]
                for each in (self.variances, self.excess_by_state)
            )
        return half

    def retuned(self, designs: Sequence[Design]) -> "Adaptive":
        parts = [
            TransferRegression(part.prior, designs[0], part)
            for part in (self.reward, self.future, self.ending)
        ]
        weights = [w if w is None else w[d.origin] for d, w in zip(designs, self.weights, strict=True)]
        return Adaptive(designs, self.coef, parts, weights=weights, retune_at=(0,))

    def choices(self) -> dict[str, Any]:
        freedom = {name: part.degrees_of_freedom() for name, part in self.parts.items()}
        return {"method": nearest_method(self.parts), "degrees_of_freedom": freedom}

    def source_use(self, k: int) -> SourceUse:
        return describe_use(self.parts, k, self.designs[k].task)

    def pool(self, responses: list[Floats], iteration: int) -> tuple[Floats, Sums]:
        self._responses = responses
        futures = [y - design.task.rewards for design, y in zip(self.designs, responses, strict=True)]
        sums = [
            design.sums(future, rewards.gram, "continuing", w)
            for design, future, rewards, w in zip(
                self.designs, futures, self._rewards, self.weights, strict=True
            )
        ]
        if futures[0].any() and (iteration in self._retune_at or self.future.target_posterior is None):
            self.future.tune(sums, self._continuing_rows(futures[0]), screen=iteration in self._screen_at)
        self._future_pool = self.future.pool(sums)
        return self._future_pool, sums[0]

    def correct(self, pooled: tuple[Floats, Sums], responses: list[Floats], iteration: int) -> None:
        self._strength = self._pessimism[iteration] if iteration < self.warm_up else 0.0
        self._continuing = self._reward_coef + self.future.correct(*pooled)
        self._ending_coef = self._fit_ending(self._continuing, iteration)
        self.coef = (1 - self._end_rate) * self._continuing + self._ending_coef
        if iteration and iteration in self._retune_at:
            self.variances = []

    def next_values(self) -> list[Floats]:
        if not (self.parts and any(design.task.n_continuing for design in self.designs)):
            return [design.next_values(self.coef) for design in self.designs]
        if self._strength:
            return [
                self._warm_up_values(*each) for each in zip(self.designs, self._excess_by_action, strict=True)
            ]
        self.variances = self.variances or self._next_variances()
        values = []
        each = zip(self.designs, self.variances, self._overshoots, self.excess_by_state, strict=True)
        for design, variances, overshoot, excess in each:
            best = design.next_values(self.coef, partial(corrected_max, variances), overshoot)
            values.append(drawn_down(best, LASTING_STRENGTH * excess[0], low_value(best)))
        return values

    def _warm_up_values(self, design: Design, excess: Floats) -> Floats:
        low = low_value(design.next_values(self.coef))
        return design.next_values(
            self.coef,
            lambda q, rows, mean: drawn_down(q, self._strength * excess[:, rows], low - mean).max(0),
        )

    def residuals(self) -> Residuals:
        """Of the continuing rows."""
        if not self._target.n_continuing:
            return {}
        pools = [part.members for part in (self.reward, self.future) if len(part.members)]
        members = reduce(np.intersect1d, pools) if pools else self.reward.members
        fits = _by_task(self._continuing, self._reward_pool + self._future_pool, members)
        return {
            k: (self._responses[k] - self.designs[k].predict(coef))[: self.designs[k].task.n_continuing]
            for k, coef in fits.items()
        }

    def ending_residuals(self) -> Residuals:
        """Of all rows."""
        if not self.endings:
            return {}
        return {
            k: self.endings[k].response(self._continuing) - self.designs[k].predict(coef)
            for k, coef in _by_task(self._ending_coef, self._ending_pool, self.ending.members).items()
        }

    def contrast_covariances(self) -> Floats:
        """(actions, p, p): the posterior covariance of each action's contrast, over the three parts."""
        covariances: Floats = np.sum(
            [
                posterior.noise
                * posterior.ridge.contrast_covariances()
                * (1 if part is self.ending else (1 - self._end_rate) ** 2)
                for part in self.parts.values()
                if (posterior := part.target_posterior)
            ],
            axis=0,
        )
        return covariances

    def _next_variances(self) -> list[Floats]:
        covariances = self.contrast_covariances()
        return [next_variances(design, covariances) for design in self.designs]

    def _continuing_rows(self, response: Floats) -> Rows:
        own, weights = slice(self._target.n_continuing), self.weights[0]
        return Rows(response[own], 1.0 if weights is None else weights[own])

    @cached_property
    def _overshoots(self) -> list[Floats]:
        """Per task, (actions, continuing rows): how far the fitted reward lies beyond any that was logged.

        A smooth fit overshoots beside a cliff. Iteration would collect that at every step, and stay there.
        """
        logged = np.concatenate([d.task.rewards[: d.task.n_continuing] for d in self.designs])
        low, high = float(logged.min()), float(logged.max())
        fitted = (self._reward_coef.astype(d.next_phi.dtype) @ d.next_phi for d in self.designs)
        return [(1 - self._end_rate) * (rewards - rewards.clip(low, high)) for rewards in fitted]

    @cached_property
    def _excess_by_action(self) -> list[Floats]:
        return excess_leverage(self.designs, np.sum(self.grams, axis=0), self.future.prior)

    @cached_property
    def excess_by_state(self) -> list[Floats]:
        return excess_leverage(self.designs, np.sum(self.grams, axis=(0, 1))[None], self.future.prior)

    def _fit_reward(self) -> Floats:
        """Rewards can share a level within an episode that no feature shows; its rows then count for less."""
        if not (self._target.n_continuing and any(rewards.square for rewards in self._rewards)):
            return np.zeros_like(self.coef)
        sums = (
            [rewards / self._design_effect for rewards in self._rewards]
            if self._design_effect
            else self._rewards
        )
        self.reward.tune(sums, self._continuing_rows(self._target.rewards), screen=True)
        pooled = self._reward_pool = self.reward.pool(sums)
        coef = self.reward.correct(pooled, sums[0])
        if self._design_effect is None:
            fits = [(self.designs[0], coef), *((self.designs[k], pooled.sum(0)) for k in self.reward.members)]
            if (design_effect := _design_effect(fits)) > _NOTABLE_DESIGN_EFFECT:
                self._design_effect = design_effect
                return self._fit_reward()
        return coef

    def _fit_ending(self, continuing: Floats, iteration: int) -> Floats:
        if not self.endings:
            return np.zeros_like(continuing)
        sums, target = [endings.sums(continuing) for endings in self.endings], self.endings[0]
        if not self._end_rate and self._event_rate * len(self._target) < _TELLING_ABSENCE:
            sums[0] /= len(self._target)  # Its rows then count as one.
        if iteration in self._retune_at:
            # Endings are too rare to judge a source by, so start from what its dynamics showed.
            self.ending.tune(
                sums,
                Rows(target.response(continuing), target.weights, self._event_rate),
                screen=iteration in self._screen_at,
                like=self.future,
            )
        self._ending_pool = self.ending.pool(sums)
        return self.ending.correct(self._ending_pool, sums[0])


def _by_task(own: Floats, pooled: Floats, members: Ints) -> dict[int, Floats]:
    """The coefficients that each task was fitted with: the target's own, or the pool's."""
    return {0: own} | dict.fromkeys(members.tolist(), pooled.sum(0))


def _design_effect(fits: Sequence[tuple[Design, Floats]]) -> float:
    """Kish's design effect: the variance of an episode's summed reward residuals, over independent rows'."""
    effects, weights = [], []
    for design, coef in fits:
        own = slice(design.task.n_continuing)
        residuals = (design.task.rewards - design.predict(coef))[own]
        residuals -= residuals.mean()
        totals = np.bincount(design.task.episodes[own], residuals)
        # Rounding error is alike in every row, and says nothing of dependence.
        effects.append(
            totals @ totals / (residuals @ residuals + 1e-12 * (design.task.rewards**2).sum() + 1e-300)
        )
        weights.append(len(residuals))
    return float(np.average(effects, weights=weights))
