"""95% intervals for the mean of episodes' scores."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from transfqi.data.tasks import Task
from transfqi.results import Interval
from transfqi.types import Floats, Ints

FEWEST_EFFECTIVE = 10


@dataclass(frozen=True)
class Intervals:
    """Each takes a score per episode and their effective `size`, and is None if that is too small."""

    folds: Ints  # per episode
    bounds: tuple[float, float]  # of any value
    extremes: Floats  # the worst and the best return of a logged episode
    widening: float = 1.0

    @classmethod
    def on(cls, task: Task, gamma: float, row_folds: Ints, bounds: tuple[float, float]) -> Self:
        folds = np.empty(task.n_episodes, int)
        folds[task.episodes] = row_folds
        starts = np.bincount(task.episodes, task.steps == 0)
        returns = np.bincount(task.episodes, gamma**task.steps * task.rewards) / starts
        return cls(folds, bounds, np.array([returns.min(), returns.max()]))

    def of_value(self, scores: Floats | None, size: float) -> Interval | None:
        if scores is None or size < FEWEST_EFFECTIVE:
            return None
        # The centre is confined first, or an impossible estimate would give an interval of no width.
        value = np.clip(scores.mean(), *self.bounds)
        return _named((value + self._offsets(scores, size, value)).clip(*self.bounds))

    def of_gain(self, scores: Floats, rival: Floats, size: float) -> Interval | None:
        if size < FEWEST_EFFECTIVE:
            return None
        gains = scores - rival
        return _named(gains.mean() + self._offsets(gains, size, np.clip(scores.mean(), *self.bounds)))

    def _offsets(self, scores: Floats, size: float, value: float) -> Floats:
        # A fold's episodes share its fitted evaluation, so an error in that shows only between folds.
        fold_means = np.bincount(self.folds, scores) / np.bincount(self.folds)
        error = max(each.std(ddof=1) / np.sqrt(len(each)) for each in (scores, fold_means))
        reach = self.widening * stdtrit(size - 1, 0.975) * error
        # The episodes that count may have missed a rare outcome, so each end allows for one more of it.
        worse, better = (self.extremes - value) / size
        return np.array([0, min(worse, 0) - reach, max(better, 0) + reach])


def _named(ends: Floats) -> Interval:
    estimate, low, high = ends.tolist()
    return Interval(estimate=estimate, low=low, high=high)
