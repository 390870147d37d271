"""What a fit can be told, and the checks on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from typing import Any, Literal, get_args

from transfqi._types import Label
from transfqi.errors import InputError

Method = Literal["auto", "two-step", "one-step", "no-transfer"]
Basis = Literal["auto", "additive", "pairwise", "tensor"]
Family = Literal["spline", "wavelet"]


@dataclass(kw_only=True, repr=False, eq=False)
class Settings:
    """The parameters of `TransferFQI`, which documents them."""

    gamma: float
    method: Method = "auto"
    actions: Sequence[Label] | None = None
    basis: Basis = "auto"
    family: Family = "spline"
    basis_size: int | Literal["lepskii"] | None = None
    components: int | None = None
    shrinkage: float | None = None
    penalty: float | None = None
    sample_splitting: bool = False
    initial: float | Literal["random"] = 0.0
    max_iterations: int | None = None
    tolerance: float = 1e-4
    evaluate: bool = False
    seed: int = 0

    @property
    def iteration_limit(self) -> int:
        return self.max_iterations or (5 if self.sample_splitting else 500)

    def check(self) -> None:
        """Raise InputError, naming the setting, unless the settings make sense together."""
        rules = {
            "gamma must be at least 0 and below 1": _within(self.gamma, 0, 1),
            f"method must be one of {get_args(Method)}": self.method in get_args(Method),
            f"basis must be one of {get_args(Basis)}": self.basis in get_args(Basis),
            f"family must be one of {get_args(Family)}": self.family in get_args(Family),
            "components must be a whole number from 1": _optional(self.components, 1, inf, Integral),
            "initial must be a number or 'random'": self.initial == "random"
            or _within(self.initial, -1e100, 1e100),
            "sample_splitting needs a method other than auto": not self.sample_splitting
            or self.method != "auto",
            "basis_size must be a whole number from 2 to 32, or 'lepskii'": self.basis_size == "lepskii"
            or _optional(self.basis_size, 2, 33, Integral),
            "shrinkage must be 0, or from 1e-6 to 1e12": self.shrinkage == 0
            or _optional(self.shrinkage, 1e-6, 1.1e12),
            "penalty must be 0 or more": _optional(self.penalty, 0, inf),
            "max_iterations must be a whole number from 1": _optional(self.max_iterations, 1, inf, Integral),
            "tolerance must be 0 or more": _within(self.tolerance, 0, inf),
            "seed must be a whole number from 0": _within(self.seed, 0, inf, Integral),
            "shrinkage needs a method other than auto": self.shrinkage is None or self.method != "auto",
            "penalty needs the method two-step": self.penalty is None or self.method == "two-step",
        }
        if broken := [rule for rule, holds in rules.items() if not holds]:
            raise InputError("; ".join(broken))


def _within(value: object, low: float, high: float, kind: Any = Real) -> bool:
    return isinstance(value, kind) and low <= float(value) < high


def _optional(value: object, low: float, high: float, kind: Any = Real) -> bool:
    return value is None or _within(value, low, high, kind)
