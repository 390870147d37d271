"""The regression of how episodes end: the response d r - (d - p) C, over all of a task's rows."""

from collections.abc import Sequence

import numpy as np

from transfqi.data.tasks import Task
from transfqi.regression.design import Design, Sums, apply
from transfqi.types import Floats

_PRIOR_ROWS = 20  # at the common rate, so that a rare action's own rate is not believed
_OTHER_NOISE = 1 / 3  # of the common rate, so that an action that never ends an episode has a finite weight


class Termination:
    """Rows are weighted by action: one that often ends the episode is far noisier than the others."""

    def __init__(self, design: Design, continuing_gram: Floats, precisions: Floats, end_rate: float) -> None:
        self._design, self._continuing_gram, self._end_rate = design, continuing_gram, end_rate
        task = design.task
        self._precisions = precisions[:, None] / precisions[task.actions].mean()
        self.weights = self._precisions[task.actions, 0]
        gram = self._precisions[..., None] * (continuing_gram + design.gram("terminal"))
        self._last_rewards = design.sums(task.terminal * task.rewards, gram, weights=self.weights)

    def unweighted_gram(self) -> Floats:
        return np.asarray(self._last_rewards.gram / self._precisions[..., None])

    def sums(self, continuing: Floats) -> Sums:
        """The sums, given C's coefficients: those of d r - (1 - p) C, plus C on continuing rows."""
        base = self._last_rewards.residual((1 - self._end_rate) * continuing)
        moment = self._precisions * apply(self._continuing_gram, continuing)
        square = (2 * self._end_rate - 1) * float(np.vdot(continuing, moment))
        return Sums(base.gram, base.moment + moment, base.square + square)

    def response(self, continuing: Floats) -> Floats:
        task = self._design.task
        return task.terminal * task.rewards - (task.terminal - self._end_rate) * self._design.predict(
            continuing
        )


def termination_precisions(tasks: Sequence[Task]) -> Floats:
    """Per action, the reciprocal of how often it ends an episode, drawn towards the common rate."""
    actions, ended = (
        np.concatenate([getattr(task, name) for task in tasks]) for name in ("actions", "terminal")
    )
    counts, ends = (np.bincount(actions, weights, tasks[0].n_actions) for weights in (None, ended))
    rates = (ends + _PRIOR_ROWS * ended.mean()) / (counts + _PRIOR_ROWS)
    return np.asarray(1 / (rates + _OTHER_NOISE * ended.mean()))
