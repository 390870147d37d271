"""Synthetic FHIR R4 data, and a publication of the model that `one_step_log` gives."""

from datetime import UTC, datetime, timedelta

SYSTEM = "https://example.org/codes"
LEVEL = {"type": "quantity", "codes": [f"{SYSTEM}|level"], "unit": "mmol/L", "max_age_hours": 6}
WARD = {
    "type": "coded",
    "codes": [f"{SYSTEM}|ward"],
    "values": {f"{SYSTEM}|e": "east", f"{SYSTEM}|w": "west"},
    "max_age_hours": 48,
}
FEATURES = {"level": LEVEL, "ward": WARD}
PATIENT = {"resourceType": "Patient", "id": "p1"}
MODIFIER = {"modifierExtension": [{"url": "https://example.org/negated"}]}
RULES = {"implicitRules": "https://example.org/rules"}


def concept(*codes):
    return {"coding": [{"system": SYSTEM, "code": code} for code in codes]}


def quantity(value, **fields):
    return {"value": value, "system": "http://unitsofmeasure.org", "code": "mmol/L"} | fields


def ago(hours, now=None):
    return ((now or datetime.now(UTC)) - timedelta(hours=hours)).isoformat()


def observation(value=0.5, **fields):
    result = (
        {"code": concept("ward"), "valueCodeableConcept": concept(value)}
        if isinstance(value, str)
        else {"code": concept("level"), "valueQuantity": quantity(value)}
    )
    about = {"status": "final", "subject": {"reference": "Patient/p1"}, "effectiveDateTime": ago(1)}
    return {"resourceType": "Observation"} | result | about | fields


def bundle(*resources):
    return {"resourceType": "Bundle", "type": "searchset", "entry": [{"resource": r} for r in resources]}


def outcome(code, severity="warning", **fields):
    return {"resourceType": "OperationOutcome", "issue": [{"severity": severity, "code": code} | fields]}


def hook(patient=PATIENT, **observations):
    return {
        "hook": "patient-view",
        "hookInstance": "6c1c7f0e-5b0a-4c59-8a43-0e6a3f1d2b77",
        "fhirServer": "https://ehr.example.org/fhir",
        "context": {"userId": "Practitioner/u1", "patientId": "p1"},
        "prefetch": {"patient": patient} | {f"observations-{k}": v for k, v in observations.items()},
    }
