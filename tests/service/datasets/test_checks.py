"""Warnings of a wrong extract: each is given where it is due, and not otherwise."""

import json

import numpy as np
import polars as pl
import pytest

from transfqi_service.datasets.store import shared_subjects

COLUMNS = {"features": ["x", "drug"], "action": "a", "reward": "r", "last_row": "terminal"}
X, DRUG, ROW = pl.col("x"), pl.col("drug"), pl.int_range(pl.len())


def log(seed=0, rows=600):
    """The action leans on x, as a clinician's does, but is not settled by it."""
    random = np.random.default_rng(seed)
    x = random.normal(size=rows)
    action = (x + random.normal(scale=0.5, size=rows) > 0).astype(int)
    return pl.DataFrame(
        {"x": x, "drug": random.choice(["p", "q"], rows), "a": action, "r": random.random(rows)}
    )


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"r": 1}, "reward is constant"),
        ({"a": pl.when(ROW < 4).then(7).otherwise("a")}, "rest on few transitions: '7' (4)."),
        ({"a": X.abs() > 1}, "'x' gives away the action."),
        ({"a": DRUG}, "'drug' gives away the action."),
        ({"a": (X > 0) ^ (DRUG == "p")}, "'x' gives away the action within each 'drug'."),
        ({"x": pl.when(ROW == 0).then(-99_999).otherwise(X)}, "'x' has a value far beyond the rest"),
        ({"drug": pl.when(ROW == 0).then(pl.lit("P")).otherwise(DRUG)}, "differ only in letter case"),
        ({"drug": pl.format("{} mg", ROW % 50)}, "numbers with a unit"),
    ],
)
def test_a_wrong_extract_gets_its_one_warning(upload, change, warning):
    dataset = upload(log().with_columns(**change).write_csv(), **COLUMNS)
    assert [warning in text for text in dataset.warnings] == [True]


@pytest.mark.parametrize("rows", [10, 40, 600, 5_000])
def test_a_sound_extract_gets_none_even_if_sorted_by_action(upload, rows):
    assert upload(log(rows=rows).sort("a").write_csv(), **COLUMNS).warnings == []


@pytest.mark.parametrize("ids", [ROW, ROW + 1001, pl.format("p{}", ROW)])
def test_running_numbers_are_the_same_subject_only_with_the_same_start(context, upload, ids):
    logs = [log(0), log(1), pl.concat([log(0).head(7), log(1).slice(7)])]
    logs += [each.with_columns(x=X.round(), r=0) for each in logs[:2]]
    first, other, mixed, coarse, other_coarse = (
        (upload(each.with_columns(id=ids).write_csv(), **COLUMNS, episode="id").id, None) for each in logs
    )
    assert shared_subjects(context, [first, other, mixed]) == [0, 7]
    assert shared_subjects(context, [coarse, other_coarse]) == [0]


def test_a_fit_warns_of_record_numbers_in_both_target_and_source(server):
    def send(seed, first):
        content = log(seed, 40).with_columns(id=(ROW + first) * 7919).write_csv().encode()
        form = {"files": {"file": content}, "data": {"columns": json.dumps(COLUMNS | {"episode": "id"})}}
        return server.call("POST", "/datasets", **form)["id"]

    target, shares, apart = send(0, 0), send(1, 37), send(2, 100)
    fit = server.wait(server.submit(target=target, sources=[apart, shares], method="one-step"))
    [warning] = [text for text in fit["warnings"] if "Subjects in both" in text]
    assert shares in warning
    assert ": 3." in warning


@pytest.mark.parametrize("column", ["drug", "a", "site"])
@pytest.mark.parametrize(
    "other", ["CAFÉ X", "cafe\u0301 x", "café\u00a0x", "café  x", "\uff43afé x", "café x.", "café y"]
)
def test_one_label_in_two_spellings_is_named_by_column_and_rows(upload, column, other):
    rows = pl.DataFrame({"x": [1, 2, 3], "drug": "p", "a": "go", "site": "n", "r": 0})
    rows = rows.with_columns(pl.Series(column, ["café x", "tea", other]))
    warnings = upload(rows.write_csv(), **COLUMNS, cohort="site").warnings
    named = [f"{column!r} has 2 labels" in text and "row 2 and row 4" in text for text in warnings]
    assert named == ([] if other == "café y" else [True])
