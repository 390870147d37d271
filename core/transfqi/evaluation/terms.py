"""The basis of fitted evaluation. What it cannot express biases the estimate, however many the rows."""

from collections.abc import Sequence

import numpy as np

from transfqi.basis.selection import build_sieve
from transfqi.data.tasks import Task
from transfqi.settings import Settings
from transfqi.types import Floats

_FEW_INPUTS = 20  # numeric features and categories; with more, a rich basis costs too much


class Terms:
    """Additive splines, and the fit's own value, which brings in its interactions and its sources."""

    def __init__(self, task: Task, levels: Sequence[int]) -> None:
        is_rich = sum(max(count, 1) for count in levels) <= _FEW_INPUTS
        self.sieve = build_sieve([task], levels, Settings(gamma=0, basis="additive"), 6 if is_rich else 4)
        self.splines = self.sieve(task.states).T
        self._next_splines = self.sieve(task.next_states[: task.n_continuing]).T
        self._partners = np.flatnonzero((self.sieve.degrees == 1) & is_rich)
        size, products = len(self.sieve), len(self._partners) + 2
        self.ridge = np.r_[0, size * 4.0 ** (self.sieve.degrees[1:] - 1), 1, np.full(products, 2 * size)]

    def with_value(self, value: Floats, next_value: Floats) -> tuple[Floats, Floats]:
        """(n, p) terms of the states and of the next states, which are 0 in terminal rows."""
        centre, spread = value.mean(), value.std() + 1e-9 * np.abs(value).max() or 1.0
        next_value = next_value.clip(value.min(), value.max())
        next_phi = np.zeros((len(value), len(self.ridge)))
        next_phi[: len(next_value)] = self._joined(self._next_splines, (next_value - centre) / spread)
        return self._joined(self.splines, (value - centre) / spread), next_phi

    def _joined(self, splines: Floats, value: Floats) -> Floats:
        products = value[:, None] * splines[:, self._partners]
        return np.column_stack([splines, value, value**2, np.tanh(2 * value), products])
