"""The default learner: the Bellman response in three parts, each borrowed and shrunk on its own.

With C(x, a) the expected response of a row that continues, d the terminal flag and p its mean,

    Q = (1 - p) C + ending,    C = reward + future,    ending = E[d r - (d - p) C | x, a].

Reward and future are fitted on continuing rows. They are spared the noise of rare endings, so even
a small target shows clearly where a source differs from it.
"""

from collections.abc import Sequence

import numpy as np

from transfqi._types import Floats
from transfqi.borrowing import Borrower
from transfqi.design import Design, Sums, apply
from transfqi.iteration import RETUNE_AT
from transfqi.shrinkage import Prior


class Adaptive:
    """Sources' rows are backed up with the target's Q, so only their one-step differences matter."""

    def __init__(self, designs: Sequence[Design], prior: Prior, start: Floats) -> None:
        self.designs, self.coef, self._target = designs, start, designs[0].task
        self.reward, self.future, self.ending = (Borrower(prior, designs[0]) for _ in range(3))
        self._end_rate = float(self._target.terminal.mean())
        self._rewards = [d.sums(d.task.rewards, d.gram("continuing"), "continuing") for d in designs]
        self._last_rewards = [d.sums(d.task.rewards, d.gram("terminal"), "terminal") for d in designs]
        self._grams = [a.gram + b.gram for a, b in zip(self._rewards, self._last_rewards, strict=True)]
        if self._target.n_continuing and any(rewards.square for rewards in self._rewards):
            self.reward.tune(self._rewards, self._target.rewards[: self._target.n_continuing])
        self._reward_coef = self.reward.correct(self.reward.pool(self._rewards), self._rewards[0])

    def pool(self, responses: list[Floats], iteration: int) -> tuple[Floats, Sums]:
        futures = [y - design.task.rewards for design, y in zip(self.designs, responses, strict=True)]
        sums = [
            design.sums(future, rewards.gram, "continuing")
            for design, future, rewards in zip(self.designs, futures, self._rewards, strict=True)
        ]
        if futures[0].any() and (iteration in RETUNE_AT or self.future.target_tuning is None):
            self.future.tune(sums, futures[0][: self._target.n_continuing])
        return self.future.pool(sums), sums[0]

    def correct(self, pooled: tuple[Floats, Sums], responses: list[Floats], iteration: int) -> None:
        continuing = self._reward_coef + self.future.correct(*pooled)
        self.coef = (1 - self._end_rate) * continuing + self._fit_ending(continuing, iteration)

    def next_values(self) -> list[Floats]:
        return [design.next_values(self.coef) for design in self.designs]

    def _fit_ending(self, continuing: Floats, iteration: int) -> Floats:
        if not any(last.count for last in self._last_rewards):
            return np.zeros_like(continuing)
        sums = [self._ending_sums(k, continuing) for k in range(len(self.designs))]
        if iteration in RETUNE_AT:
            ended, expected = self._target.terminal, self.designs[0].predict(continuing)
            response = ended * self._target.rewards - (ended - self._end_rate) * expected
            # Endings are too rare to judge a source by, so start from what its dynamics showed.
            self.ending.tune(sums, response, like=self.future)
        return self.ending.correct(self.ending.pool(sums), sums[0])

    def _ending_sums(self, k: int, continuing: Floats) -> Sums:
        """The sums of d r - (d - p) C over all of task k's rows."""
        ended = self._last_rewards[k].residual((1 - self._end_rate) * continuing)
        rest = self._end_rate * continuing
        moment = apply(self._rewards[k].gram, rest)
        return Sums(self._grams[k], ended.moment + moment, ended.square + float(np.vdot(rest, moment)))
