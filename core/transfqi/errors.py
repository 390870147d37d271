"""The ways reading or fitting can fail. Their messages never hold a patient's values."""

from collections.abc import Iterable, Mapping
from typing import Any

MAX_FAULTS_SHOWN = 5
MAX_NAMES_SHOWN = 10


class InputError(ValueError):
    """The data or the settings cannot be used; the message names the cause."""


class TooLargeError(InputError):
    """The input is past a limit, which the message names."""


class DivergenceError(RuntimeError):
    """The iteration ran away from every possible value, so there is no model."""


def describe_faults(faults: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's `errors()` as one line of places and causes, without the offending values."""
    lines = [f"{_place(fault['loc'])}: {_cause(fault)}" for fault in faults]
    shown = "; ".join(lines[:MAX_FAULTS_SHOWN])
    hidden = len(lines) - MAX_FAULTS_SHOWN
    return f"{shown}; and {hidden} more" if hidden > 0 else shown


def _place(location: Iterable[int | str]) -> str:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return path.removeprefix(".body.").removeprefix(".") or "body"


def _cause(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "extra_forbidden":
        return "unknown field"
    return str(fault["msg"]).removeprefix("Value error, ")


def some_of(names: list[str]) -> str:
    shown = ", ".join(map(repr, names[:MAX_NAMES_SHOWN]))
    return f"{shown} and {len(names) - MAX_NAMES_SHOWN} more" if len(names) > MAX_NAMES_SHOWN else shown
