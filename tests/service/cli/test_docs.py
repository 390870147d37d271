"""The examples of docs/client.md."""

import re
import shlex
from pathlib import Path

import polars as pl

ROOT = Path(__file__).parents[3]


def example(language):
    page = (ROOT / "docs" / "client.md").read_text(encoding="utf-8")
    (block,) = re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)
    return block


def test_the_python_example(server, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("TRANSFQI_URL", server.url)
    names = {}
    exec(example("python"), names)
    assert names["fit"]["status"] == "succeeded"


def test_the_commands(server, transfqi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    upload, rest = re.fullmatch(r"DATASET=\$\(transfqi (.*?)\)\n(.*)", example("bash"), re.DOTALL).groups()
    dataset = transfqi(*shlex.split(upload)).stdout.strip()
    lines = rest.replace("$DATASET", dataset).splitlines()
    fit, report, *_ = [transfqi(*shlex.split(line)[1:]).stdout for line in lines]

    assert fit == "weaning-cli:1\n"
    path = "/models/weaning-cli/versions/1"
    evaluation = server.call("GET", path)["evaluation"]
    assert evaluation["verdict"] in report
    assert "not a medical device" in report
    assert Path("report.html").read_bytes() == server.http.get(f"{path}/report").content
    log, scored = pl.read_csv("examples/weaning.csv"), pl.read_csv("scored.csv")
    assert scored.select(log.columns).equals(log)
    assert scored["advice_confidence"].null_count() == 0
