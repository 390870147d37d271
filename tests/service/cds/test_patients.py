import pytest

from tests.service.cds.records import MODIFIER, PATIENT, RULES, bundle, hook, outcome
from transfqi_service.cds.patients import read_patient
from transfqi_service.cds.protocol import HookCall
from transfqi_service.errors import EXPLAINED, status_of


def standing_of(patient):
    return read_patient(HookCall(**hook(patient)))


def linked(kind, **fields):
    return PATIENT | {"link": [{"type": kind, "other": {"reference": "Patient/p2"}} | fields]}


@pytest.mark.parametrize(
    ("patient", "cause"),
    [
        (PATIENT | {"deceasedDateTime": "2020"}, "deceased"),
        (PATIENT | {"deceasedBoolean": True}, "deceased"),
        (PATIENT | {"_deceasedDateTime": {"extension": [{"valueCode": "masked"}]}}, "deceased"),
        (PATIENT | {"active": False}, "active use"),
        (linked("replaced-by"), "replaced"),
        (PATIENT | MODIFIER, "meaning"),
        (PATIENT | RULES, "meaning"),
        (linked("seealso", **MODIFIER), "meaning"),
        (bundle(PATIENT) | RULES, "meaning"),
        (bundle(PATIENT, PATIENT | {"deceasedBoolean": True}), "deceased"),
    ],
)
def test_a_modifier_rules_out_advice(patient, cause):
    (objection,) = standing_of(patient).objections
    assert cause in objection


@pytest.mark.parametrize(
    ("patient", "caution"),
    [
        (PATIENT | {"active": True, "deceasedBoolean": False, "contact": [MODIFIER]}, ""),
        (linked("replaces"), ""),
        (linked("seealso"), ""),
        (linked("refer"), "main record"),
        (PATIENT | {"meta": {"tag": [{"code": "SUBSETTED"}]}}, "in part"),
        (None, "No Patient"),
    ],
)
def test_other_records_get_at_most_a_caution(patient, caution):
    standing = standing_of(patient)
    assert not standing.objections
    assert [caution in each for each in standing.cautions] == ([True] if caution else [])


@pytest.mark.parametrize(
    ("patient", "status"),
    [(PATIENT | {"id": "p2"}, 422), (PATIENT | {"active": "false"}, 422), (outcome("timeout", "error"), 412)],
)
def test_another_patient_or_an_unreadable_one_is_refused(patient, status):
    with pytest.raises(EXPLAINED, match=r"prefetch\.patient") as refusal:
        standing_of(patient)
    assert status_of(refusal.value) == status
