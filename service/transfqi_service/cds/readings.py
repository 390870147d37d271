"""From prefetched FHIR data to a value for each feature, with the reason for whatever was passed over."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from transfqi.errors import InputError, describe_faults
from transfqi_service.cds import fhir
from transfqi_service.cds.protocol import HookCall
from transfqi_service.cds.publications import (
    PATIENT_KEY,
    AgeSource,
    CodedSource,
    ConstantSource,
    PublicationRequest,
    QuantitySource,
    SexSource,
    prefetch_key,
    prefetch_templates,
)
from transfqi_service.errors import ServiceError

CLOCK_SKEW = timedelta(minutes=5)
USABLE_STATUSES = ("final", "amended", "corrected")
OTHER_STATUSES = ("registered", "preliminary", "cancelled", "entered-in-error")

Resource = dict[str, Any]
Shape = TypeVar("Shape", bound=BaseModel)


class MissingPrefetchError(ServiceError):
    status = 412


class _UnusableError(Exception):
    """Its message completes "an observation that ..."."""


@dataclass(frozen=True)
class Reading:
    value: float | str | None = None
    taken_at: datetime | None = None  # None unless an observation gave the value
    passed_over: tuple[str, ...] = ()  # unusable data that may be newer than the value


def read_features(publication: PublicationRequest, call: HookCall, now: datetime) -> dict[str, Reading]:
    prefetch = call.prefetch or {}
    keys = prefetch_templates(publication)
    if missing := [key for key in keys if key not in prefetch]:
        raise MissingPrefetchError(
            f"prefetch: lacks {missing}. This service never calls a FHIR server, so send every key "
            "that GET /cds-services lists, with null where there is no data."
        )
    resources = {key: _resources(key, prefetch[key]) for key in keys}
    patient = _patient(resources.get(PATIENT_KEY, []), call)
    readings = {}
    for name, source in publication.features.items():
        if isinstance(source, ConstantSource):
            readings[name] = Reading(source.value)
        elif isinstance(source, AgeSource):
            readings[name] = _age(patient, now.date())
        elif isinstance(source, SexSource):
            readings[name] = _sex(patient, source)
        else:
            readings[name] = _newest(resources[prefetch_key(name, source)], source, call, now)
    return readings


def _resources(key: str, fetched: Resource | None) -> list[Resource]:
    """The resources of the kind that `key` asks for. A query that failed is not an absence of data."""
    if fetched is None:
        return []
    wanted, kind = "Patient" if key == PATIENT_KEY else "Observation", fetched.get("resourceType")
    if kind not in (wanted, "Bundle", "OperationOutcome"):
        raise InputError(f"prefetch.{key}: expected a Bundle, a resource of type {wanted}, or null.")
    found = [fetched]
    if kind == "Bundle":
        found = [entry.resource for entry in _parse(fhir.Bundle, fetched, key).entry]
    outcomes = [each for each in found if each.get("resourceType") == "OperationOutcome"]
    if kind == "OperationOutcome" or any(_parse(fhir.Outcome, each, key).is_failure for each in outcomes):
        raise MissingPrefetchError(f"prefetch.{key}: holds an OperationOutcome, so its query failed.")
    return [each for each in found if each.get("resourceType") == wanted]


def _parse(shape: type[Shape], resource: Resource, key: str) -> Shape:
    try:
        return shape.model_validate(resource)
    except ValidationError as error:
        raise InputError(f"prefetch.{key}: {describe_faults(error.errors())}") from None


def _patient(resources: list[Resource], call: HookCall) -> fhir.Patient:
    patients = [_parse(fhir.Patient, resource, PATIENT_KEY) for resource in resources]
    if any(patient.id != call.context.patient_id for patient in patients):
        raise InputError(f"prefetch.{PATIENT_KEY}: its id is not context.patientId.")
    return patients[0] if patients else fhir.Patient(id=call.context.patient_id)


def _age(patient: fhir.Patient, today: date) -> Reading:
    if patient.birth_date is None:
        return Reading()
    with suppress(ValueError):
        if (born := date.fromisoformat(patient.birth_date)) <= today:
            return Reading(today.year - born.year - ((today.month, today.day) < (born.month, born.day)))
    return Reading(passed_over=("a birth date that is incomplete or in the future",))


def _sex(patient: fhir.Patient, source: SexSource) -> Reading:
    for gender, value in source.values.items():
        if gender == patient.gender:
            return Reading(value)
    return Reading(passed_over=("a gender that is not mapped",) if patient.gender else ())


def _newest(
    resources: list[Resource], source: QuantitySource | CodedSource, call: HookCall, now: datetime
) -> Reading:
    usable: list[tuple[datetime, datetime, float | str]] = []
    unusable: list[tuple[datetime | None, str]] = []  # the latest that it may be, and its fault
    for resource in resources:
        span = None
        try:
            observation = fhir.Observation.model_validate(resource)
            span = observation.span
            _check_record(observation, source, call)
            usable.append((*_checked_span(span, source, now), _value(observation, source)))
        except ValidationError:
            unusable.append((None, "is not valid FHIR"))
        except _UnusableError as fault:
            unusable.append((span[1] if span else None, str(fault)))

    taken_at, _, value = max(usable, key=lambda each: each[0], default=(None, None, None))
    faults = [fault for latest, fault in unusable if not (latest and taken_at and latest < taken_at)]
    passed_over = tuple(f"an observation that {fault}" for fault in dict.fromkeys(faults))
    if taken_at and any(latest >= taken_at and other != value for _, latest, other in usable):
        return Reading(passed_over=(*passed_over, "observations of the same time that disagree"))
    return Reading(value, taken_at, passed_over)


def _check_record(
    observation: fhir.Observation, source: QuantitySource | CodedSource, call: HookCall
) -> None:
    if not observation.is_about(call.context.patient_id, call.fhir_server):
        raise _UnusableError("is not about this patient")
    if observation.code.codes.isdisjoint(source.codes):
        raise _UnusableError("has another code")
    if observation.status not in USABLE_STATUSES:
        status = observation.status if observation.status in OTHER_STATUSES else "unknown"
        raise _UnusableError(f"has the status {status}")


def _checked_span(
    span: tuple[datetime, datetime] | None, source: QuantitySource | CodedSource, now: datetime
) -> tuple[datetime, datetime]:
    if span is None:
        raise _UnusableError("has no full date, or a time without a zone")
    if span[0] > now + CLOCK_SKEW:
        raise _UnusableError("is dated in the future")
    if now - span[0] > timedelta(hours=source.max_age_hours):
        raise _UnusableError(f"is older than {source.max_age_hours:g} hours")
    return span


def _value(observation: fhir.Observation, source: QuantitySource | CodedSource) -> float | str:
    result: fhir.Result = observation
    if source.component_codes:
        parts = [part for part in observation.component if part.code.codes & set(source.component_codes)]
        if len(parts) != 1:
            raise _UnusableError("has the component more than once" if parts else "lacks the component")
        result = parts[0]
    if observation.modifier_extension or result.modifier_extension:
        raise _UnusableError("has an extension that changes its meaning")
    return _number(result, source.unit) if isinstance(source, QuantitySource) else _category(result, source)


def _number(result: fhir.Result, unit: str) -> float:
    quantity = result.value_quantity or fhir.Quantity(value=result.value_integer)
    if quantity.value is None:
        raise _UnusableError("has no number")
    if quantity.comparator:
        raise _UnusableError("gives only a bound")
    if not quantity.is_in(unit):
        raise _UnusableError("is not in the model's unit")
    return quantity.value


def _category(result: fhir.Result, source: CodedSource) -> float | str:
    values = {source.values[code] for code in result.value_codeable_concept.codes & source.values.keys()}
    if len(values) != 1:
        raise _UnusableError("has codes that disagree" if values else "has no mapped value")
    return values.pop()
