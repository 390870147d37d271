"""A fitted Q-function: everything needed to go from raw states to recommendations."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from transfqi._types import Bools, Floats, Ints, Label
from transfqi.encoding import UNSEEN, Encoder
from transfqi.errors import InputError
from transfqi.sieve import Sieve

_FORMAT = 1
_EDGE = 1e-6  # the share of Q's scale that is kept for ordering values outside the possible range


@dataclass(frozen=True)
class Recommendations:
    """One entry per state."""

    action: Ints  # an index into the model's actions
    q_value: Floats
    margin: Floats  # the lead over the runner-up; NaN where only one action is allowed
    flags: dict[str, Bools]  # per code, (n, d): the features concerned


@dataclass(frozen=True, eq=False)
class QModel:
    """Q(x, a) = phi(x)' coef[a], kept within the values that the rewards allow."""

    actions: tuple[Label, ...]
    coef: Floats  # (actions, p)
    _source_coefs: dict[str, Floats]
    _encoder: Encoder
    _sieve: Sieve
    _bounds: tuple[float, float]
    _ranges: Floats  # (2, d): the least and greatest value of each feature in the data used

    @property
    def features(self) -> tuple[str, ...]:
        return self._encoder.features

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        return self._encoder.categories

    def q_values(self, states: Any, task: str | None = None) -> Floats:
        """(n, actions) values for rows in feature order, or for columns by name, in raw units.

        They are the target's, unless `task` names a source of a two-step fit.
        """
        if task is not None and task not in self._source_coefs:
            known = list(self._source_coefs) or "only those of a two-step fit"
            raise InputError(f"task is not a source with a Q-function of its own; those are {known}")
        return self._q(self._encoder.encode(states), self.coef if task is None else self._source_coefs[task])

    def recommend(self, states: Any, allowed: Bools | None = None) -> Recommendations:
        """The best action in each state, among those that the (n, actions) mask allows."""
        x = self._encoder.encode(states)
        q = self._q(x, self.coef)
        if allowed is not None:
            if np.shape(allowed) != q.shape or not np.any(allowed, axis=1).all():
                raise InputError("allowed must have a row per state, and allow an action in each")
            q = np.where(allowed, q, -np.inf)
        second, best = np.sort(q, axis=1)[:, -2:].T
        margin = np.where(np.isfinite(second), best - second, np.nan)
        return Recommendations(q.argmax(1), best, margin, self._flags(x))

    def to_dict(self) -> dict[str, Any]:
        """Plain arrays and builtins only, so that no later change to a class can break a stored model."""
        return {
            "format": _FORMAT,
            "actions": self.actions,
            "coef": self.coef,
            "source_coefs": self._source_coefs,
            "encoder": asdict(self._encoder),
            "sieve": asdict(self._sieve),
            "bounds": self._bounds,
            "ranges": self._ranges,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        if stored.get("format") != _FORMAT:
            raise InputError(f"this version reads model format {_FORMAT}, not {stored.get('format')}")
        encoder, sieve = Encoder(**stored["encoder"]), Sieve.from_dict(stored["sieve"])
        return cls(
            stored["actions"],
            stored["coef"],
            stored["source_coefs"],
            encoder,
            sieve,
            stored["bounds"],
            stored["ranges"],
        )

    def _q(self, x: Floats, coef: Floats) -> Floats:
        return confine(self._sieve(x).T @ coef.T, *self._bounds, self._scale)

    def _flags(self, x: Floats) -> dict[str, Bools]:
        return {
            "out_of_range": ((x < self._ranges[0]) | (x > self._ranges[1])) & ~self._categorical,
            "imputed": np.isnan(x),
            "unseen_category": (x == UNSEEN) & self._categorical,
        }

    @cached_property
    def _scale(self) -> float:
        return min(self._bounds[1] - self._bounds[0], float(np.abs(self.coef).max()))

    @cached_property
    def _categorical(self) -> Bools:
        return np.array([name in self.categories for name in self.features])


def confine(q: Floats, low: float, high: float, scale: float) -> Floats:
    """Bring values into [low, high] and keep their order; a plain clip would make ties."""
    edge = _EDGE * scale
    inside: Floats = q.clip(low + edge, high - edge)
    excess = q - inside
    if not edge or not excess.any():
        return inside
    inside += edge * excess / (scale + np.abs(excess))
    return inside
