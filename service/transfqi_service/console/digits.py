"""Numbers as the pages write them. Those that are read side by side never look alike unless they are."""

import math
from collections.abc import Callable, Iterable

MOST_DIGITS = 12  # a smaller difference is rounding error


def number(value: float, among: Iterable[float | None] = ()) -> str:
    """With four digits, or as many as tell apart the values that it stands `among`."""

    def write(each: float, extra: int) -> str:
        if not 1000 <= abs(each) < 1e15:
            return f"{each:z.{4 + extra}g}"
        return f"{each:,.{0 if each == round(each) else extra}f}"

    return write(value, _extra_digits(write, among))


def beside(value: float, largest: float, among: Iterable[float | None] = ()) -> str:
    """With the decimals that give `largest` three digits, so that a column of them lines up, or with more."""

    def write(each: float, extra: int) -> str:
        return f"{each:z,.{max(0, 2 - math.floor(math.log10(largest or 1))) + extra}f}"

    return write(value, _extra_digits(write, among))


def share(value: float) -> str:
    return "<1%" if 0 < value < 0.01 else ">99%" if 0.99 < value < 1 else f"{value:.0%}"


def _extra_digits(write: Callable[[float, int], str], values: Iterable[float | None]) -> int:
    distinct = {float(f"{value:.{MOST_DIGITS}g}") for value in values if value is not None}
    for extra in range(MOST_DIGITS):
        if len({write(value, extra) for value in distinct}) == len(distinct):
            return extra
    return MOST_DIGITS
