"""The default learner: the Bellman response in three parts, each borrowed and shrunk on its own.

With C(x, a) the expected response of a row that continues, d the terminal flag and p its mean,

    Q = (1 - p) C + ending,    C = reward + future,    ending = E[d r - (d - p) C | x, a].

Reward and future are fitted on continuing rows. They are spared the noise of rare endings, so even
a small target shows clearly where a source differs from it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from transfqi.iteration import RETUNE_AT
from transfqi.learners.pessimism import excess_leverage
from transfqi.learners.source_use import describe_use, nearest_method
from transfqi.learners.termination import Termination, termination_precisions
from transfqi.regression.design import Design, Sums
from transfqi.regression.transfer import HalfSampleRegression, Rows, TransferRegression
from transfqi.results import SourceUse
from transfqi.types import Floats

_SCREEN_AT = (1, 7)  # choosing the pool costs several tunings
_NOTABLE_DESIGN_EFFECT = 1.5  # a smaller one may be chance, and would barely change the shrinkage


class Adaptive:
    """Sources' rows are backed up with the target's Q, so only their one-step differences matter."""

    def __init__(
        self,
        designs: Sequence[Design],
        start: Floats,
        regressions: Sequence[TransferRegression],
        design_effect: float | None = None,
        pessimism: Sequence[float] = (),
    ) -> None:
        self.designs, self.coef, self._target = designs, start, designs[0].task
        self.reward, self.future, self.ending = regressions
        self._end_rate = float(self._target.terminal.mean())
        self._rewards = [d.sums(d.task.rewards, d.gram("continuing"), "continuing") for d in designs]
        self._endings = []
        if any(design.task.terminal.any() for design in designs):
            precisions = termination_precisions([design.task for design in designs])
            self._endings = [
                Termination(design, rewards.gram, precisions, self._end_rate)
                for design, rewards in zip(designs, self._rewards, strict=True)
            ]
        self._pessimism, self._strength, self.warm_up = pessimism, 0.0, len(pessimism)
        self.source_coefs: dict[str, Floats] = {}
        self._design_effect = design_effect
        self._reward_coef = self._fit_reward()

    @cached_property
    def grams(self) -> list[Floats]:
        return [endings.unweighted_gram() for endings in self._endings] or [r.gram for r in self._rewards]

    @property
    def parts(self) -> dict[str, TransferRegression]:
        """The regressions that had anything to learn."""
        parts = {"reward": self.reward, "future": self.future, "ending": self.ending}
        return {name: part for name, part in parts.items() if part.target_posterior is not None}

    def halved(self, designs: Sequence[Design], rng: np.random.Generator) -> "Adaptive":
        parts = self.reward, self.future, self.ending
        return Adaptive(
            designs, self.coef, [HalfSampleRegression(part, rng) for part in parts], self._design_effect
        )

    def choices(self) -> dict[str, Any]:
        freedom = {name: part.degrees_of_freedom() for name, part in self.parts.items()}
        return {"method": nearest_method(self.parts), "degrees_of_freedom": freedom}

    def source_use(self, k: int) -> SourceUse:
        return describe_use(self.parts, k, self.designs[k].task)

    def pool(self, responses: list[Floats], iteration: int) -> tuple[Floats, Sums]:
        futures = [y - design.task.rewards for design, y in zip(self.designs, responses, strict=True)]
        sums = [
            design.sums(future, rewards.gram, "continuing")
            for design, future, rewards in zip(self.designs, futures, self._rewards, strict=True)
        ]
        if futures[0].any() and (iteration in RETUNE_AT or self.future.target_posterior is None):
            self.future.tune(
                sums, Rows(futures[0][: self._target.n_continuing]), screen=iteration in _SCREEN_AT
            )
        return self.future.pool(sums), sums[0]

    def correct(self, pooled: tuple[Floats, Sums], responses: list[Floats], iteration: int) -> None:
        self._strength = self._pessimism[iteration] if iteration < self.warm_up else 0.0
        continuing = self._reward_coef + self.future.correct(*pooled)
        self.coef = (1 - self._end_rate) * continuing + self._fit_ending(continuing, iteration)

    def next_values(self) -> list[Floats]:
        if not self._strength:
            return [design.next_values(self.coef) for design in self.designs]
        return [
            design.next_values(self.coef, (self._strength * excess).clip(max=1))
            for design, excess in zip(self.designs, self._excess_leverage, strict=True)
        ]

    @cached_property
    def _excess_leverage(self) -> list[Floats]:
        return excess_leverage(self.designs, np.sum(self.grams, axis=0), self.future.prior)

    def _fit_reward(self) -> Floats:
        """Rewards can share a level within an episode that no feature shows; its rows then count for less."""
        if not (self._target.n_continuing and any(rewards.square for rewards in self._rewards)):
            return np.zeros_like(self.coef)
        sums = (
            [rewards / self._design_effect for rewards in self._rewards]
            if self._design_effect
            else self._rewards
        )
        self.reward.tune(sums, Rows(self._target.rewards[: self._target.n_continuing]), screen=True)
        pooled = self.reward.pool(sums)
        coef = self.reward.correct(pooled, sums[0])
        if self._design_effect is None:
            fits = [(self.designs[0], coef), *((self.designs[k], pooled.sum(0)) for k in self.reward.members)]
            if (design_effect := _design_effect(fits)) > _NOTABLE_DESIGN_EFFECT:
                self._design_effect = design_effect
                return self._fit_reward()
        return coef

    def _fit_ending(self, continuing: Floats, iteration: int) -> Floats:
        if not self._endings:
            return np.zeros_like(continuing)
        sums, target = [endings.sums(continuing) for endings in self._endings], self._endings[0]
        if iteration in RETUNE_AT:
            # Termination are too rare to judge a source by, so start from what its dynamics showed.
            self.ending.tune(
                sums,
                Rows(target.response(continuing), target.weights),
                screen=iteration in _SCREEN_AT,
                like=self.future,
            )
        return self.ending.correct(self.ending.pool(sums), sums[0])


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
