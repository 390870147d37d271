"""Cards of a model with stages, a score where lower is better, and an excluded action."""

import json
import re
from pathlib import Path

import pytest

from tests.service.cds.records import SYSTEM, concept, hook, observation, quantity
from transfqi_service.client import Client

ROOT = Path(__file__).parents[3]
MODEL = "trial-cds"
PATIENT = {"resourceType": "Patient", "id": "p1", "birthDate": "1980-01-01"}
STAGES = [
    {"features": ["age", "baseline"], "action": "first"},
    {"features": ["week_8"], "action": "second", "reward": "week_16"},
]


def score(name):
    return {"type": "quantity", "codes": [f"{SYSTEM}|{name}"], "unit": "1", "max_age_hours": 9}


def constant(value):
    return {"type": "constant", "value": value}


FEATURES = {name: score(name) | {"required": True} for name in ("stage", "baseline", "week_8")} | {
    "age": {"type": "age"},
    "first": constant("therapy"),
}


def card_of(server, service, **scores):
    found = {
        name: value and observation(code=concept(name), valueQuantity=quantity(value, code="1"))
        for name, value in scores.items()
    }
    return server.call("POST", f"/cds-services/{service}", hook(PATIENT, **found))["cards"][0]


@pytest.fixture(scope="module", autouse=True)
def published(server):
    with Client(server.url) as client:
        dataset = client.upload(ROOT / "examples" / "two_stage_trial.csv", {"stages": STAGES})["id"]
        client.fit(MODEL, dataset, gamma=1, goal="minimize", exclude_actions=["augment"], evaluate=False)
    server.call("PUT", "/cds-publications/any-stage", {"model": MODEL, "features": FEATURES})


def test_the_documented_publication_needs_only_what_its_stage_knows(server):
    page = (ROOT / "docs" / "cds-hooks.md").read_text("utf-8")
    body = json.loads(re.search(r'```json\n(\{"model": "trial".*?)```', page, re.DOTALL)[1])
    server.call("PUT", "/cds-publications/first-stage", body | {"model": MODEL})
    (service,) = [s for s in server.call("GET", "/cds-services")["services"] if s["id"] == "first-stage"]
    assert set(service["prefetch"]) == {"patient", "observations-baseline"}

    card = card_of(server, "first-stage", baseline=28)
    assert (card["summary"], card["indicator"]) == ("Research prototype suggests medication", "info")
    assert re.search(
        r"Lower is better\. Its estimated return is [\d.]+ below that of `therapy`", card["detail"]
    )
    for text in "not considered: `augment`", "`baseline` adds", "`stage`: `1`, fixed for this service":
        assert text in card["detail"]
    assert "no usable value for `baseline`." in card_of(server, "first-stage", baseline=None)["detail"]


def test_a_later_feature_is_lacking_only_at_its_stage(server):
    early, late = (card_of(server, "any-stage", stage=n, baseline=17, week_8=None) for n in (1, 2))
    assert early["summary"] == "Research prototype suggests therapy"
    assert "week_8" not in early["detail"]
    assert "no usable value for `week_8`." in late["detail"]


@pytest.mark.parametrize("stage", [None, 3])
def test_nothing_is_recommended_without_a_stage(server, stage):
    card = card_of(server, "any-stage", stage=stage, baseline=17, week_8=12)
    assert "no usable value for `stage`." in card["detail"]
    assert "suggestions" not in card


def test_a_lone_action_claims_no_confidence(server):
    card = card_of(server, "any-stage", stage=2, baseline=22, week_8=14)
    assert card["summary"] == "Research prototype suggests switch (the only option)"
    assert "Confidence" not in card["detail"]
    assert "Reasons" not in card["detail"]


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        (FEATURES | {"stage": constant(3)}, "one of the model's stages, 1, 2"),
        (FEATURES | {"first": constant("rest")}, "not among the model's categories"),
        (FEATURES | {"age": constant("old")}, "`value` must hold numbers"),
        ({"stage": constant(2), "age": constant(40), "baseline": score("baseline")}, "week_8"),
    ],
)
def test_a_constant_must_fit_the_model(server, features, cause):
    reply = server.http.put("/cds-publications/misfit", json={"model": MODEL, "features": features})
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
