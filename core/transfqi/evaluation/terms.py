"""The basis of fitted evaluation. What it cannot express biases the estimate, however many the rows."""

from collections.abc import Sequence

import numpy as np

from transfqi.basis.selection import build_sieve
from transfqi.data.tasks import Task
from transfqi.regression.propensity import fit_behaviour
from transfqi.settings import Settings
from transfqi.types import Floats, Ints

_FEW_INPUTS = 20  # numeric features and categories; with more, a rich basis costs too much


class Terms:
    """Additive splines, and the fit's own value, which brings in its interactions and its sources.

    Each stage of a protocol has terms of its own.
    """

    def __init__(self, task: Task, levels: Sequence[int]) -> None:
        self._task, next_states = task, task.next_states[: task.n_continuing]
        if stages := task.stages:
            now, after = stages.index(task.states), stages.index(next_states)
            self._blocks = [
                _Block(
                    task, np.flatnonzero(now == t), np.flatnonzero(after == t), stages.levels_at(t, levels)
                )
                for t in np.unique(now)
            ]
        else:
            self._blocks = [_Block(task, np.arange(len(task)), np.arange(len(next_states)), levels)]
        self.ridge = np.concatenate([block.ridge for block in self._blocks])

    def behaviour(self, seed: int) -> tuple[Floats, float | None]:
        """The log-odds of each action in each row, and their model's worst calibration error."""
        log_odds, errors = np.empty((len(self._task), self._task.n_actions)), []
        for block in self._blocks:
            behaviour = fit_behaviour(self._task.take(block.rows), block.sieve, seed)
            log_odds[block.rows] = block.splines @ behaviour.coef.T
            errors.append(behaviour.calibration_error)
        return log_odds, max((error for error in errors if error is not None), default=None)

    def with_value(self, value: Floats, next_value: Floats) -> tuple[Floats, Floats]:
        """(n, p) terms of the states and of the next states, which are 0 in terminal rows."""
        phi, next_phi, start = *np.zeros((2, len(value), len(self.ridge))), 0
        for block in self._blocks:
            own, terms = value[block.rows], slice(start, start := start + len(block.ridge))
            centre, spread = own.mean(), own.std() + 1e-9 * np.abs(own).max() or 1.0
            following = next_value[block.next_rows].clip(own.min(), own.max())
            phi[block.rows, terms] = block.joined(block.splines, (own - centre) / spread)
            next_phi[block.next_rows, terms] = block.joined(block.next_splines, (following - centre) / spread)
        return phi, next_phi


class _Block:
    """The terms of the rows at one stage, and of the rows that lead to it."""

    def __init__(self, task: Task, rows: Ints, next_rows: Ints, levels: Sequence[int]) -> None:
        self.rows, self.next_rows = rows, next_rows
        is_rich = sum(max(count, 1) for count in levels) <= _FEW_INPUTS
        self.sieve = build_sieve(
            [task.take(rows)], levels, Settings(gamma=0, basis="additive"), 6 if is_rich else 4
        )
        self.splines = self.sieve(task.states[rows]).T
        self.next_splines = self.sieve(task.next_states[next_rows]).T
        self._partners = np.flatnonzero((self.sieve.degrees == 1) & is_rich)
        size, products = len(self.sieve), len(self._partners) + 2
        self.ridge = np.r_[0, size * 4.0 ** (self.sieve.degrees[1:] - 1), 1, np.full(products, 2 * size)]

    def joined(self, splines: Floats, value: Floats) -> Floats:
        products = value[:, None] * splines[:, self._partners]
        return np.column_stack([splines, value, value**2, np.tanh(2 * value), products])
