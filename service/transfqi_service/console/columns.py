"""A file's preview, and the choices made in it as the `columns` of an upload."""

import re
from dataclasses import dataclass
from hashlib import sha256

from starlette.datastructures import FormData

from transfqi.data.columns import Columns
from transfqi.errors import InputError
from transfqi.io.names import fold
from transfqi.io.table import Table
from transfqi.validation import validated
from transfqi_service.console.pages import number, text

ROWS_SHOWN = 4
ROLES = {
    "action": "Action",
    "reward": "Reward",
    "episode": "Subject",
    "time": "Time",
    "terminal": "End flag",
    "cohort": "Cohort",
    "propensity": "Propensity",
    "available": "Availability",
}
SINGLE_ROLES = ("reward", "episode", "time", "terminal", "cohort", "propensity")


@dataclass(frozen=True)
class Preview:
    rows: int
    first_values: dict[str, list[str | None]]
    warnings: list[str]

    @classmethod
    def of(cls, table: Table) -> "Preview":
        columns = zip(table.header, table.cells.head(ROWS_SHOWN), strict=True)
        return cls(
            table.cells.height, {name: cells.to_list() for name, cells in columns if name}, table.warnings
        )

    @property
    def looks_like_transitions(self) -> bool:
        names = set(map(fold, self.first_values))
        return {"action", "reward"} <= names and any(f"next_{name}" in names for name in names)

    @staticmethod
    def field(kind: str, column: str) -> str:
        """Browsers rewrite some characters of a field's name, and a corrected file may move a column."""
        return f"{kind}-{sha256(column.encode()).hexdigest()[:16]}"


def chosen_columns(preview: Preview, form: FormData) -> Columns:
    def chosen(kind: str) -> dict[str, str]:
        choices = {name: text(form, preview.field(kind, name)) for name in preview.first_values}
        return {name: choice for name, choice in choices.items() if choice}

    roles, details, categorical = chosen("role"), chosen("detail"), chosen("categorical")
    having = {role: [name for name in roles if roles[name] == role] for role in ROLES}
    ticked = chosen("feature") | categorical
    features = [name for name in preview.first_values if name in ticked]
    _check_complete(features, having, form)
    return validated(
        Columns,
        {role: name for role in SINGLE_ROLES for name in having[role]}
        | {key: text(form, key) or None for key in ("last_row", "date_order", "decimal")}
        | {
            "features": features,
            "categorical": list(categorical),
            "action": having["action"][0] if len(having["action"]) == 1 else having["action"],
            "cuts": {name: _cuts(name, details[name]) for name in having["action"] if name in details},
            "available": _available(having["available"], details),
            "step": _step(text(form, "step")),
        },
    )


def _check_complete(features: list[str], having: dict[str, list[str]], form: FormData) -> None:
    """Name all that is amiss at once, in the form's own words."""
    faults = [] if features else ["Tick at least one feature."]
    faults += [
        f"Give one column the role {ROLES[role]}." for role in ("action", "reward") if not having[role]
    ]
    faults += [
        f"Only one column can be the {ROLES[role]}, but {' and '.join(map(repr, having[role]))} are."
        for role in SINGLE_ROLES
        if len(having[role]) > 1
    ]
    if not (having["terminal"] or text(form, "last_row")):
        faults.append("Say what a subject's last row means, or give one column the role End flag.")
    if text(form, "step") and not (having["episode"] and having["time"]):
        faults.append("The time between rows needs a Subject and a Time column.")
    if faults:
        raise InputError(" ".join(faults))


def _cuts(column: str, written: str) -> list[float]:
    # Only a comma before a space separates, since 0,5 could be one number or two.
    return [number(cut, f"The cut points of {column!r}") for cut in re.split(r"[,;]?\s+", written)]


def _available(columns: list[str], details: dict[str, str]) -> dict[str, str]:
    by_label: dict[str, str] = {}
    for column in columns:
        if column not in details or by_label.setdefault(details[column], column) != column:
            raise InputError(f"Column {column!r}: name the action that it alone marks as available.")
    return by_label


def _step(written: str) -> float | str | None:
    try:
        return float(written)
    except ValueError:
        return written or None
