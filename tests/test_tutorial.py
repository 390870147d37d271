"""docs/tutorial.md, against the truth of the trial that it uses."""

import json
import re
import runpy
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import transfqi

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
LAYOUTS = dict(re.findall(r"\(figures/(layout-\S+\.svg)\)\n\n```json\n(.*?)```", PAGE, re.DOTALL))


def test_the_script_makes_the_file():
    trial = runpy.run_path(str(ROOT / "examples" / "two_stage_trial.py"))["trial"]
    assert trial().equals(pl.read_csv(ROOT / "examples" / "two_stage_trial.csv"))


def test_the_worked_example_finds_the_best_regime(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(block, names)
    fit, evaluation = names["fit"], names["evaluation"]
    assert fit.predict(names["patients"]).tolist() == ["therapy", "medication", "switch"]
    assert names["study"].summary.warnings == []

    trial = pl.read_csv("examples/two_stage_trial.csv").filter(site="north")
    for stage, score, threshold, above, below in (
        (1, "baseline", 22, "medication", "therapy"),
        (2, "week_8", 16, "switch", "augment"),
    ):
        clear = trial.drop_nulls().filter((pl.col(score) - threshold).abs() > 2)
        advice = fit.predict(clear.select("age", "baseline", "first", "week_8", stage=stage))
        assert advice.tolist() == np.where(clear[score] > threshold, above, below).tolist()

    assert evaluation.conclusion == "better"
    assert evaluation.logged_value.estimate == pytest.approx(trial["week_16"].mean())
    assert 1 < evaluation.improvement.estimate < 2


def table_in(figure, name):
    header, *rows = (
        [cell.text for cell in row.findall("{*}text")] for row in figure.find(f"{{*}}g[@id='{name}']")
    )
    return pl.DataFrame(rows, header, orient="row")


@pytest.mark.parametrize("path", sorted((ROOT / "docs" / "figures").glob("layout-*")), ids=lambda p: p.stem)
def test_each_picture_shows_what_its_columns_read(path):
    figure = ElementTree.parse(path).getroot()
    shown = table_in(figure, "decisions")
    read = transfqi.read(table_in(figure, "recorded"), **json.loads(LAYOUTS[path.name])).rows
    assert read["action"].to_list() == shown["action"].to_list()
    assert read["reward"].to_list() == shown["reward"].cast(float).to_list()
    assert read["terminal"].to_list() == (shown["then"] == "the end").to_list()
