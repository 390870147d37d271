import numpy as np
import pytest

from tests.service.logs import QUICK, one_step_log


@pytest.fixture(scope="module")
def dataset(server):
    """Waiting is the habit. Treating pays `level`, with noise."""
    log, rng = one_step_log(600), np.random.default_rng(0)
    rows = [row for index, row in enumerate(log["transitions"]) if row["action"] == "wait" or index % 4 == 1]
    return server.upload(
        log | {"transitions": [row | {"reward": rng.normal(row["reward"], 0.5)} for row in rows]}
    )


@pytest.fixture(scope="module")
def model(server, dataset):
    return server.fit(target=dataset, actions=["wait", "treat"], evaluate=True)["model"]


def ask(server, model, levels, **options):
    request = {"model": model, "states": [[level, "east"] for level in levels], **options}
    return server.call("POST", "/action", request)["recommendations"]


def test_confidence_falls_and_caution_steps_in_near_the_boundary(server, model):
    levels = np.linspace(-0.9, 0.9, 91).tolist()
    greedy, cautious = ask(server, model, levels), ask(server, model, levels, cautious=True)
    assert greedy[0]["confidence"] == greedy[-1]["confidence"] == 1
    assert min(each["confidence"] for each in greedy) < 0.7
    kept = [
        (one["action"], other["action"])
        for one, other in zip(greedy, cautious, strict=True)
        if "kept_usual" in other["flags"]
    ]
    assert set(kept) == {("treat", "wait")}
    assert cautious[-1]["action"] == "treat"


def test_intervals_hold_the_known_rewards(server, model):
    reply = server.call("POST", "/q-values", {"model": model, "states": [[0.5, "east"]], "intervals": True})
    assert (np.array(reply["low"]) < [0, 0.5]).all()
    assert (np.array(reply["high"]) > [0, 0.5]).all()
    assert np.subtract(reply["high"], reply["low"]).max() < 0.6


def test_flags_name_their_features(server, model):
    states = [[101.3, "moon"], [None, "east"], [0, "east"]]
    best = server.call("POST", "/action", {"model": model, "states": states})["recommendations"]
    assert [each.get("flagged_features") for each in best] == [
        {"out_of_range": ["level"], "unseen_category": ["ward"]},
        {"imputed": ["level"]},
        None,
    ]


def test_an_explanation_sums_to_the_margin(server, model):
    free, forced = ask(server, model, [0.8, 0.8], explain=True, allowed_actions=[["wait", "treat"], ["wait"]])
    why = free["explanation"]
    assert why["runner_up"] == "wait"
    assert why["baseline"] + sum(why["features"].values()) == pytest.approx(free["margin"])
    assert why["features"]["level"] == pytest.approx(0.8, abs=0.25)
    assert "explanation" not in forced


def test_an_unevaluated_model_says_what_it_lacks(server, dataset):
    model = server.fit(target=dataset, evaluate=False, **QUICK)["model"]
    assert "confidence" not in ask(server, model, [0.5])[0]
    for route, option in [("/action", "cautious"), ("/q-values", "intervals")]:
        request = {"model": model, "states": [[0.5, "east"]], option: True}
        assert "fit with evaluate" in server.refusal(422, "POST", route, request)
