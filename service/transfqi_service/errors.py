"""The errors a request can end in. Their messages are shown to users, so they hold no patient values."""

from collections.abc import Iterable, Mapping
from typing import Any

MAX_FAULTS_SHOWN = 5


class ServiceError(Exception):
    """An error whose message names its cause, with the HTTP status that goes with it."""

    status = 500


class NotFoundError(ServiceError):
    status = 404


class ConflictError(ServiceError):
    status = 409


class TooLargeError(ServiceError):
    status = 413


class UnsupportedMediaError(ServiceError):
    status = 415


class InvalidInputError(ServiceError):
    status = 422


class QueueFullError(ServiceError):
    status = 429


class UnavailableError(ServiceError):
    status = 503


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
