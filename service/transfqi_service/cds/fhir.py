"""The few parts of FHIR R4 that are read. All other fields are ignored."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

from transfqi_service.cds.publications import Number

UCUM = "http://unitsofmeasure.org"
DAY = re.compile(r"\d{4}-\d\d-\d\d")


class _Element(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, strict=True)


class Coding(_Element):
    system: str = ""
    code: str = ""


class Concept(_Element):
    coding: list[Coding] = []

    @property
    def codes(self) -> set[str]:
        return {f"{coding.system}|{coding.code}" for coding in self.coding}


class Quantity(_Element):
    value: Number | None = None
    comparator: str | None = None
    unit: str | None = None
    system: str = UCUM
    code: str | None = None

    def is_in(self, unit: str) -> bool:
        """The code decides; the text for people counts only where there is no code."""
        return (self.system, self.code) == (UCUM, unit) if self.code else (self.unit or "1") == unit


class Period(_Element):
    start: str | None = None
    end: str | None = None


class Reference(_Element):
    reference: str = ""


class Result(_Element):
    """What an Observation and its components have in common."""

    code: Concept
    value_quantity: Quantity | None = None
    value_integer: Number | None = None
    value_codeable_concept: Concept = Concept()
    modifier_extension: list[Any] = []


class Observation(Result):
    status: str = ""
    subject: Reference = Reference()
    focus: list[Any] = []
    effective_date_time: str | None = None
    effective_instant: str | None = None
    effective_period: Period = Period()
    component: list[Result] = []

    def is_about(self, patient_id: str, server: str | None) -> bool:
        """An absolute reference must be to the caller's server, if it names one: ids differ by server."""
        base, found, rest = self.subject.reference.rpartition("Patient/")
        is_local = base == "" or (base == f"{server.rstrip('/')}/" if server else base.endswith("/"))
        return bool(found) and is_local and rest.partition("/_history/")[0] == patient_id and not self.focus

    @property
    def span(self) -> tuple[datetime, datetime] | None:
        """The earliest and latest moments that its time can mean. A bare date is that whole day in UTC."""
        period = self.effective_period
        text = self.effective_date_time or self.effective_instant or period.end or period.start or ""
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            if DAY.fullmatch(text):
                start = moment.replace(tzinfo=UTC)
                return start, start + timedelta(days=1, microseconds=-1)
            if moment.tzinfo:
                return moment.astimezone(UTC), moment.astimezone(UTC)
        return None


class Patient(_Element):
    id: str
    gender: str | None = None
    birth_date: str | None = None


class Entry(_Element):
    resource: dict[str, Any] = {}


class Bundle(_Element):
    entry: list[Entry] = []


class Issue(_Element):
    severity: str


class Outcome(_Element):
    issue: list[Issue] = []

    @property
    def is_failure(self) -> bool:
        return any(issue.severity in ("error", "fatal") for issue in self.issue)
