"""A task on the sieve. Regressions see only its per-action Gram matrices, never the n by mp design."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from transfqi.basis.sieve import Sieve
from transfqi.data.tasks import Task, best_available
from transfqi.types import Floats, Ints

Subset = Literal["continuing", "terminal", "all"]

_SINGLE_PRECISION_FROM = 4_000_000  # entries; a pass over a larger basis is bound by memory traffic
_CHUNK = 4096
_LOW_QUANTILE = 0.05  # the low value of pessimism: a poor state's, but not an outlier's


def apply(gram: Floats, coef: Floats) -> Floats:
    """Each action's Gram matrix times its coefficients."""
    product: Floats = np.matvec(gram, coef)
    return product


def root_mean_square(coef: Floats, gram: Floats) -> float:
    """The root mean square of a function over the rows that made `gram`."""
    return float(np.sqrt(max(np.vdot(coef, apply(gram, coef)), 0) / gram[:, 0, 0].sum()))


@dataclass(frozen=True)
class Sums:
    """The sufficient statistics of a least-squares fit."""

    gram: Floats  # (actions, p, p): phi phi'
    moment: Floats  # (actions, p): phi y
    square: float  # y y

    @property
    def count(self) -> float:
        return float(self.gram[:, 0, 0].sum())

    @property
    def mean(self) -> float:
        return float(self.moment[:, 0].sum()) / self.count

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.gram + other.gram, self.moment + other.moment, self.square + other.square)

    def __sub__(self, other: "Sums") -> "Sums":
        return Sums(self.gram - other.gram, self.moment - other.moment, self.square - other.square)

    def __truediv__(self, divisor: float) -> "Sums":
        return Sums(self.gram / divisor, self.moment / divisor, self.square / divisor)

    def residual(self, coef: Floats) -> "Sums":
        """The sums of y - phi' coef."""
        moment = self.moment - apply(self.gram, coef)
        return Sums(self.gram, moment, self.square - float(np.vdot(coef, self.moment + moment)))


class Design:
    def __init__(self, task: Task, phi: Floats, next_phi: Floats) -> None:
        self.task, self.phi, self.next_phi = task, phi, next_phi  # (p, n), and (p, continuing rows)
        m = task.n_actions
        edges = np.searchsorted(task.terminal * m + task.actions, np.arange(2 * m + 1))
        blocks = [(i % m, slice(*ends)) for i, ends in enumerate(pairwise(edges)) if ends[0] < ends[1]]
        self._blocks = {
            "continuing": [block for block in blocks if block[1].start < task.n_continuing],
            "terminal": [block for block in blocks if block[1].start >= task.n_continuing],
            "all": blocks,
        }

    @classmethod
    def on(cls, sieve: Sieve, task: Task) -> Self:
        dtype = np.float32 if len(task) * len(sieve) > _SINGLE_PRECISION_FROM else np.float64
        return cls(task, sieve(task.states, dtype), sieve(task.next_states[: task.n_continuing], dtype))

    def take(self, rows: Ints) -> "Design":
        """The design of some of the rows, given in rising order."""
        continuing = rows[rows < self.task.n_continuing]
        return Design(
            self.task.take(rows), self.phi.take(rows, axis=1), self.next_phi.take(continuing, axis=1)
        )

    def gram(self, rows: Subset = "all", weights: Floats | None = None) -> Floats:
        """The sum of weight * phi phi' by action."""
        gram = np.zeros((self.task.n_actions, len(self.phi), len(self.phi)))
        for action, block in self._blocks[rows]:
            for start in range(block.start, block.stop, _CHUNK):
                chunk = slice(start, min(start + _CHUNK, block.stop))
                if weights is None:
                    phi = self.phi[:, chunk].astype(np.float64, copy=False)
                else:
                    kept = start + np.flatnonzero(weights[chunk])
                    phi = self.phi.take(kept, axis=1) * np.sqrt(weights[kept])
                gram[action] += phi @ phi.T
        return gram

    def sums(self, y: Floats, gram: Floats, rows: Subset = "all", weights: Floats | None = None) -> Sums:
        """The sums of a response, given the `gram` of the same rows and weights."""
        blocks = self._blocks[rows]
        # The level is taken out first, as single precision would lose the rest beside it.
        level = y[blocks[0][1].start : blocks[-1][1].stop].mean() if blocks else 0.0
        weighted = (y - level) if weights is None else (y - level) * weights
        moment, square = level * gram[:, 0], 0.0
        for action, block in blocks:
            moment[action] += self.phi[:, block] @ weighted[block].astype(self.phi.dtype, copy=False)
            square += float(weighted[block] @ (y[block] + level))
        return Sums(gram, moment, float(square + level**2 * gram[:, 0, 0].sum()))

    def moments(self, outcomes: Floats) -> Floats:
        """The moments of (outcomes, n) responses at once, as (outcomes, actions, p)."""
        moments = np.zeros((len(outcomes), self.task.n_actions, len(self.phi)))
        for action, block in self._blocks["all"]:
            moments[:, action] += outcomes[:, block] @ self.phi[:, block].T
        return moments

    def predict(self, coef: Floats) -> Floats:
        """Q at each row's own state and action."""
        q: Floats = coef[self.task.actions, 0]
        for action, block in self._blocks["all"]:
            q[block] += coef[action, 1:].astype(self.phi.dtype) @ self.phi[1:, block]
        return q

    def next_values(self, coef: Floats, pessimism: Floats | None = None) -> Floats:
        """The best available Q at the next states of the continuing rows.

        `pessimism`, as (actions, continuing rows), draws each Q that share of the way down to a low value.
        """
        level = coef[:, 0].mean()  # kept out of single precision
        relative = np.c_[coef[:, 0] - level, coef[:, 1:]].astype(self.phi.dtype)
        q = relative @ self.next_phi
        if pessimism is not None and q.size:
            q -= pessimism * (q - np.quantile(q.max(0), _LOW_QUANTILE)).clip(0)
        return best_available(q, self.task.next_choosable).astype(np.float64) + float(level)
