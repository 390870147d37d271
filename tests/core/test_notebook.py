import runpy
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import transfqi
from transfqi import InputError, TransferFQI, Transitions

FEVER = np.linspace(36, 40, 60)
TREATED = np.arange(60) % 2
STATES = {"<b>fever": FEVER}
LOG = {
    "states": STATES,
    "actions": np.where(TREATED, "<i>treat", "wait"),
    "rewards": TREATED * (FEVER - 38),
    "next_states": STATES,
}


@pytest.fixture(scope="module")
def fit():
    return TransferFQI(gamma=0).fit(Transitions(**LOG))


def test_the_example_runs(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(Path(__file__).parents[2])
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    names = runpy.run_path("examples/notebook.py")
    printed = capsys.readouterr()
    assert "95% interval" in printed.out
    assert printed.err.endswith("] 100%\n")
    assert "<svg" in names["report"].read_text()


def test_the_summary_keeps_names_as_text(fit):
    assert "Choose <i>treat" in str(fit.summary()) or "otherwise <i>treat" in str(fit.summary())
    html = fit.summary()._repr_html_()
    assert "&lt;b&gt;fever" in html
    assert "<b>" not in html
    assert "<i>" not in html


def test_a_frame_gives_a_frame_of_its_kind(fit):
    states = {"<b>fever": [36.5, 39.5]}
    for given in (states, pl.DataFrame(states), pd.DataFrame(states, index=["p", "q"])):
        advice = fit.advise(given)
        assert type(advice) is type(given)
        assert list(advice["action"]) == fit.predict(given).tolist() == ["wait", "<i>treat"]
        assert list(advice["q_wait"]) == fit.q_values(given)[:, 1].tolist()
    assert list(advice.index) == ["p", "q"]


def test_pandas_missing_values_are_missing():
    states = pd.DataFrame({"a": pd.array(["x", None], "string"), "b": pd.array([True, None], "boolean")})
    log = Transitions(states, [0, 1], [0, 1], states)
    assert log.states["a"].tolist() == ["x", None]
    np.testing.assert_equal(log.states["b"], [1, np.nan])


def test_reprs_are_short_and_the_version_is_the_distributions(fit):
    assert repr(fit) == "TransferFQI(gamma=0)"
    assert len(repr(fit.report_)) < 2000
    assert all(f"{name}=" in repr(fit.report_) for name in fit.report_)
    assert repr(Transitions(**LOG)) == "Transitions(60 rows, features '<b>fever')"
    assert transfqi.__version__ == version("transfqi")


@pytest.mark.parametrize(
    "states",
    [
        *(None, 37, "37", np.array(37), [37], [np.array(37)], [[[37]]], np.ones((2, 1, 1))),
        *({"<b>fever": cells} for cells in (37, [[37], [38]], [[37], [38, 39]], [{}], [10**400])),
        pd.DataFrame([[37, 38]], columns=["<b>fever"] * 2),
        pl.LazyFrame(STATES),
    ],
    ids=lambda states: type(states).__name__,
)
@pytest.mark.filterwarnings("ignore:Determining the column names")
def test_bad_states_are_input_errors(fit, states):
    with pytest.raises(InputError, match=r"states|feature"):
        fit.predict(states)


@pytest.mark.parametrize("name", ["states", "actions", "rewards", "episodes", "terminal", "available"])
@pytest.mark.parametrize("bad", [[[1], [1, 2]] * 30, [{}] * 60, 1, [None] * 60, [np.eye(2), np.ones((2, 3))]])
def test_bad_columns_are_input_errors(name, bad):
    with pytest.raises(InputError):
        TransferFQI(gamma=0).fit(Transitions(**LOG | {name: bad}))


def test_what_is_no_task_is_named():
    log = Transitions(**LOG)
    with pytest.raises(InputError, match=r"not DataFrame; transfqi\.read"):
        TransferFQI(gamma=0).fit(pd.DataFrame(STATES))
    with pytest.raises(InputError, match="a list of tasks"):
        TransferFQI(gamma=0).fit(log, log)
