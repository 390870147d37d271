"""95% intervals for the mean of episodes' scores."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from transfqi.data.tasks import Task
from transfqi.results import Interval
from transfqi.types import Floats

FEWEST_EFFECTIVE = 10
# A log that met no rare outcome looks both good and certain, yet this many may be expected in one of its
# size: -log(0.025), the two-sided form of the rule of three (Hanley and Lippman-Hand 1983).
_UNSEEN_EPISODES = 3.7
NOTABLY_BEYOND = 0.1  # a smaller chance of leaving the log is what any finite sample's range gives


@dataclass(frozen=True)
class Estimate:
    scores: Floats  # per episode
    size: float  # how many equally weighted episodes it rests on
    dependence: float = 0.0  # from 0 to 1: by what share the folds' dependence may add to the variance
    beyond_log: float = 0.0


@dataclass(frozen=True)
class Intervals:
    """Each is None where its estimates rest on too few episodes."""

    bounds: tuple[float, float]  # of any value
    extremes: Floats  # the worst and the best return of a logged episode

    @classmethod
    def on(cls, task: Task, gamma: float, bounds: tuple[float, float]) -> Self:
        starts = np.bincount(task.episodes, task.steps == 0).clip(1)
        returns = np.bincount(task.episodes, gamma**task.steps * task.rewards) / starts
        return cls(bounds, np.array([returns.min(), returns.max()]))

    def of_value(self, estimate: Estimate | None) -> Interval | None:
        if estimate is None or estimate.size < FEWEST_EFFECTIVE:
            return None
        ends = self._centre(estimate) + _reach(estimate, *self._allowances(estimate))
        return _named(ends.clip(*self.bounds))

    def of_gain(self, policy: Estimate, rival: Estimate) -> Interval | None:
        """Paired by episode, so that what two policies have in common adds no noise."""
        if (size := min(policy.size, rival.size)) < FEWEST_EFFECTIVE:
            return None
        gains = policy.scores - rival.scores
        # What the log lacks cancels too, as far as the two policies' scores go together.
        apart = min(gains.var() / (policy.scores.var() + rival.scores.var() + 1e-300), 1)
        ours, theirs = self._allowances(policy), -self._allowances(rival)[:, [0, 2, 1]]
        allowances = np.sqrt(apart) * np.where(np.abs(ours) > np.abs(theirs), ours, theirs)
        paired = Estimate(gains, size, max(policy.dependence, rival.dependence))
        return _named(self._centre(policy) - self._centre(rival) + _reach(paired, *allowances))

    def _centre(self, estimate: Estimate) -> float:
        """Within what is possible, or an impossible estimate would give an interval of no width."""
        return float(np.clip(estimate.scores.mean(), *self.bounds))

    def _allowances(self, estimate: Estimate) -> Floats:
        """(2, 3): the effect of an episode as extreme as any in the log, and of any value beyond the log."""
        value, beyond = self._centre(estimate), estimate.beyond_log * (estimate.beyond_log > NOTABLY_BEYOND)
        shifts = (self.extremes - value) / estimate.size, beyond * (np.array(self.bounds) - value)
        return np.array([[0, min(worse, 0), max(better, 0)] for worse, better in shifts])


def _reach(estimate: Estimate, one_episode: Floats, beyond_log: Floats) -> Floats:
    """Student's interval, with its end on the side of the longer tail moved out (Johnson 1978).

    Unseen episodes add in quadrature, as in Wilson's interval, so they count most where scores vary least.
    """
    scores = estimate.scores - estimate.scores.mean()
    variance = (1 + estimate.dependence) * scores.var(ddof=1) / len(scores)
    t = stdtrit(estimate.size - 1, 0.975)
    skew = (2 * t**2 + 1) / 6 * np.sum(scores**2 / (scores @ scores + 1e-300) * scores) / len(scores)
    _, down, up = np.hypot(t * np.sqrt(variance), _UNSEEN_EPISODES * one_episode)
    sampling: Floats = np.array([0, min(skew, 0) - down, max(skew, 0) + up])
    return sampling + one_episode + beyond_log


def _named(ends: Floats) -> Interval:
    estimate, low, high = ends.tolist()
    return Interval(estimate=estimate, low=low, high=high)
