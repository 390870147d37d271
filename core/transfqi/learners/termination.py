"""The regression of how episodes end: the response d r - (d - p) C, over all of a task's rows."""

from collections.abc import Sequence

import numpy as np

from transfqi.regression.design import Design, Sums, apply
from transfqi.regression.empirical_bayes import Prior, tune
from transfqi.regression.pooling import centred, fit_pool
from transfqi.types import Floats

_EVENTS_A_TERM = 10  # to model a rate by state, by the usual rule
_ENOUGH_EVENTS = 10 * _EVENTS_A_TERM  # of the sources, whose errors are independent of the target's rows
_PRIOR_ROWS = 20  # at the common rate, so that a rare action's own rate is not believed
_OTHER_NOISE = 1 / 3  # of the common rate, so that an action that never ends an episode has a finite weight


class Termination:
    """Rows are weighted: where episodes often end, the response is far noisier than elsewhere."""

    def __init__(self, design: Design, weights: Floats, end_rate: float) -> None:
        self._design, self.weights, self._end_rate = design, weights / weights.mean(), end_rate
        self._continuing_gram = design.gram("continuing", self.weights)
        gram, task = self._continuing_gram + design.gram("terminal", self.weights), design.task
        self._last_rewards = design.sums(task.terminal * task.rewards, gram, weights=self.weights)

    def sums(self, continuing: Floats) -> Sums:
        """The sums, given C's coefficients: those of d r - (1 - p) C, plus C on continuing rows."""
        base = self._last_rewards.residual((1 - self._end_rate) * continuing)
        moment = apply(self._continuing_gram, continuing)
        square = (2 * self._end_rate - 1) * float(np.vdot(continuing, moment))
        return Sums(base.gram, base.moment + moment, base.square + square)

    def response(self, continuing: Floats) -> Floats:
        task = self._design.task
        return task.terminal * task.rewards - (task.terminal - self._end_rate) * self._design.predict(
            continuing
        )


def termination_weights(designs: Sequence[Design], grams: Sequence[Floats], prior: Prior) -> list[Floats]:
    """Per task and row, the reciprocal of how often such a row ends its episode.

    The rate is the action's. For the target it is the state's too: as its own rows show it, or as the
    sources do where it has so few endings that each would bias its own weight.
    """
    actions, ended = (
        np.concatenate([getattr(d.task, name) for d in designs]) for name in ("actions", "terminal")
    )
    counts, ends = (np.bincount(actions, weights, designs[0].task.n_actions) for weights in (None, ended))
    by_action = (ends + _PRIOR_ROWS * ended.mean()) / (counts + _PRIOR_ROWS)
    rates = [by_action[design.task.actions] for design in designs]
    target = designs[0]
    if target.task.n_continuing and target.task.terminal.sum() >= _EVENTS_A_TERM * len(target.phi):
        rates[0] = target.predict(_fit_rate(designs[:1], grams[:1], prior)).clip(0)
    elif target.task.n_continuing and ended[len(target.task) :].sum() >= _ENOUGH_EVENTS:
        rates[0] = np.maximum(rates[0], target.predict(_fit_rate(designs[1:], grams[1:], prior)))
    return [1 / (rate + _OTHER_NOISE * ended.mean()) for rate in rates]


def _fit_rate(designs: Sequence[Design], grams: Sequence[Floats], prior: Prior) -> Floats:
    sums = [d.sums(d.task.terminal.astype(float), gram) for d, gram in zip(designs, grams, strict=True)]
    return np.asarray(fit_pool(sums, tune(centred(sums), prior, None).ridge).sum(0))
