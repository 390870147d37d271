import numpy as np
import pytest

from tests.service.logs import one_step_log

STATES = [[-0.8, "east"], [0.8, "west"]]
TRUTH = np.array([[0, -0.8], [0, 0.8]])


@pytest.fixture(scope="module")
def tasks(server):
    target, opposite = one_step_log(400), one_step_log(400, seed=1, sign=-1)
    return {
        "target": server.upload(target),
        "sources": [server.upload(opposite)],
        "actions": ["wait", "treat"],
    }


def card_of(server, fit):
    return server.call("GET", f"/models/{fit['model']}/versions/1")


@pytest.mark.parametrize(
    "settings",
    [
        {"family": "wavelet", "components": 1, "initial": "random"},
        {"method": "two-step", "sample_splitting": True, "max_iterations": 2, "initial": 0.5},
        {"method": "two-step", "shrinkage": 0, "basis": "tensor", "basis_size": "lepskii"},
    ],
)
def test_the_papers_options_reach_the_fit(server, tasks, settings):
    fit = server.fit(**tasks, **settings)
    reply = server.call("POST", "/q-values", {"model": fit["model"], "states": STATES})
    np.testing.assert_allclose(reply["q_values"], TRUTH, atol=0.1)
    card = card_of(server, fit)
    assert settings.items() <= card["settings"].items()
    assert (card["diagnostics"]["lepskii"] is not None) == ("basis_size" in settings)


def test_a_source_has_its_own_q_values_under_two_step_only(server, tasks):
    fit = server.fit(**tasks, method="two-step")
    request = {"states": STATES, "task": card_of(server, fit)["sources"][0]["name"]}
    reply = server.call("POST", "/q-values", request | {"model": fit["model"]})
    np.testing.assert_allclose(reply["q_values"], -TRUTH, atol=0.1)

    default = server.fit(**tasks)
    assert "two-step" in server.refusal(422, "POST", "/q-values", request | {"model": default["model"]})
    assert card_of(server, default)["sources"][0]["weight"] < 0.1


def test_settings_that_clash_are_refused_at_submission(server, tasks):
    request = {"model": "clash", "gamma": 0.5, "shrinkage": 0, **tasks}
    assert "shrinkage needs a method other than auto" in server.refusal(422, "POST", "/fits", request)


def test_a_fit_is_evaluated_unless_told_not_to(server, tasks):
    fit = server.wait(server.call("POST", "/fits", {"model": "evaluated", "gamma": 0.5, **tasks}))
    evaluation = card_of(server, fit)["evaluation"]
    # Treating where the level is positive earns E[max(level, 0)] = 1/4, and the log's coin earns 0.
    assert evaluation["policy_value"]["estimate"] == pytest.approx(0.25, abs=0.06)
    assert evaluation["conclusion"] == "better"
    assert card_of(server, server.fit(**tasks, evaluate=False))["evaluation"] is None
