"""What a fit can be told, and the checks on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from typing import Any, Literal, get_args

from transfqi._types import Label
from transfqi.basis import Basis
from transfqi.errors import InputError

Method = Literal["auto", "two-step", "one-step", "no-transfer"]


@dataclass(kw_only=True, repr=False, eq=False)
class Settings:
    """The parameters of `TransferFQI`, which documents them."""

    gamma: float
    method: Method = "auto"
    actions: Sequence[Label] | None = None
    basis: Basis = "auto"
    basis_size: int | None = None
    shrinkage: float | None = None
    penalty: float | None = None
    max_iterations: int | None = None
    tolerance: float = 1e-4
    seed: int = 0

    def check(self) -> None:
        """Raise InputError, naming the setting, unless the settings make sense together."""
        rules = {
            "gamma must be at least 0 and below 1": _within(self.gamma, 0, 1),
            f"method must be one of {get_args(Method)}": self.method in get_args(Method),
            f"basis must be one of {get_args(Basis)}": self.basis in get_args(Basis),
            "basis_size must be a whole number from 2 to 32": _optional(self.basis_size, 2, 33, Integral),
            "shrinkage must be 0 or more": _optional(self.shrinkage, 0, inf),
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
