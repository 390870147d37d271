"""A candidate beside `live`, through the commands, the console and the API."""

from importlib.metadata import version

import pytest

from tests.service.logs import QUICK, one_step_log, stalled_dataset

FIT = QUICK | {"evaluate": False}


@pytest.fixture(scope="module")
def pair(server):
    """Version 1 treats those whom treatment harms in a new log, and version 2 those whom it helps."""
    harms = server.upload(one_step_log(seed=11, sign=-1))
    name = server.fit(target=harms, **FIT)["model"]
    server.fit(model=name, target=server.upload(one_step_log(seed=12)), **FIT)
    return name, harms, server.upload(one_step_log(400, seed=13))


def test_the_paired_gain_is_shown_before_a_move(server, transfqi, pair):
    name, seen, fresh = pair
    page = f"/console/models/{name}/versions/2/compare"
    assert f"--against {name}:1" in transfqi("promote", name, 2, "--dry-run").stderr
    assert (
        f"{name}:1, was fitted" in transfqi("evaluate", f"{name}:2", seen, "--against", name, code=1).stderr
    )
    offered = server.http.get(page).text
    assert (fresh in offered, seen in offered) == (True, False)
    assert server.http.post(page, data={"log": f"{fresh}/"}).status_code == 303
    job = server.wait(server.call("GET", "/evaluations", params={"model": name})["items"][0])
    # Opposite advice everywhere gains E|level|.
    assert job["evaluation"]["against"]["improvement"]["estimate"] == pytest.approx(0.5, abs=0.1)
    assert job["evaluation"]["against"]["agreement"] < 0.1
    assert "Paired gain" in server.http.get(page).text
    assert f"Paired gain over {name}:1" in transfqi("promote", name, 2).stderr


def test_an_unfinished_evaluation_holds_the_other_version(server, transfqi, pair):
    name, seen, fresh = pair
    other = server.fit(target=seen, **FIT)["model"]
    with stalled_dataset(server) as stalled:
        ahead = server.submit(target=stalled, **FIT)
        job = transfqi("evaluate", name, fresh, "--against", other, "--no-wait").stdout.strip()
        assert job in transfqi("delete", "model", other, "--yes", code=1).stderr
        transfqi("cancel", job)
        transfqi("cancel", ahead["id"])
    transfqi("delete", "model", other, "--yes")


def test_a_breaking_move_warns_and_every_move_is_recorded(server, transfqi, pair):
    name = server.fit(target=pair[1], **FIT)["model"]
    changed = server.upload(one_step_log(features=("level", "age"), actions=("wait", "operate")))
    assert "ward" in " ".join(server.fit(model=name, target=changed, promote=True, **FIT)["warnings"])
    address = f"/console/models/{name}/versions/1/promote"
    assert server.http.post(address).status_code == 409
    assert server.http.post(address, data={"accept": f"{name}:2"}).status_code == 303
    warnings = " ".join(server.call("PUT", f"/models/{name}/aliases/live", {"version": 2})["warnings"])
    assert all(word in warnings for word in ("ward", "age", "treat", "operate"))
    transfqi("promote", name, 2)
    transfqi("delete", "model", name, code=1)
    transfqi("delete", "model", name, "--yes")
    moves = server.call("GET", f"/models/{name}/history")["items"]
    assert [(move["from"], move["to"]) for move in moves] == [(2, None), (1, 2), (2, 1), (1, 2), (None, 1)]


def test_the_release_is_printed(transfqi):
    assert transfqi("--version").stdout == f"transfqi {version('transfqi')}\n"
