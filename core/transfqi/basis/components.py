"""Principal components of the numeric features, as an optional first stage of the sieve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from transfqi.errors import InputError
from transfqi.types import Bools, Floats


@dataclass(frozen=True)
class Projection:
    numeric: Bools  # (d,): the other features pass through, after the components
    centre: Floats
    axes: Floats  # (numeric features, components), with the standardisation folded in

    @classmethod
    def fit(cls, states: Floats, levels: Sequence[int], count: int) -> Self:
        numeric = np.array(levels) == 0
        x = np.ma.masked_invalid(states[:, numeric])
        centre, spread = x.mean(0).filled(0), x.std(0).filled(0)
        varies = spread > 1e-12 * np.abs(centre)
        if count > varies.sum():
            raise InputError(f"components is {count}, but only {varies.sum()} numeric features vary")
        weights = varies / np.where(varies, spread, 1)
        standard = (x - centre).filled(0) * weights
        axes = np.linalg.eigh(standard.T @ standard)[1][:, : -count - 1 : -1]
        return cls(numeric, centre, weights[:, None] * axes)

    def __call__(self, states: Floats) -> Floats:
        """A missing value counts as its feature's mean."""
        return np.hstack(
            [np.nan_to_num(states[:, self.numeric] - self.centre) @ self.axes, states[:, ~self.numeric]]
        )
