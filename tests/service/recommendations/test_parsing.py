import json

import numpy as np
import orjson
import pytest

from transfqi.errors import InputError, TooLargeError
from transfqi_service.recommendations import matrices
from transfqi_service.recommendations.parsing import MATRIX_BYTES, parse, parse_large
from transfqi_service.recommendations.schemas import ActionRequest


def parsed(**fields):
    return parse_large(orjson.dumps({"model": "m", "states": [[1]]} | fields), ActionRequest, 10)


@pytest.mark.parametrize(
    ("flood", "cause"), [(b"[]," * 30, "at most 10 a"), (b"0," * 600_000, "501,000 values")]
)
def test_a_flood_is_refused_before_it_is_parsed(flood, cause):
    with pytest.raises(TooLargeError, match=cause):
        parse_large(b'{"states": [' + flood + b" which is not JSON", ActionRequest, 10)


def test_marks_inside_text_do_not_count():
    states = [['[40, 50) "{[[" \\', '\\"[[[{{{']] * 10
    assert parsed(states=states, allowed_actions=[["[a,"]] * 10, ids=["[[,"] * 10).states == states


@pytest.mark.parametrize(
    "fields",
    [{"ids": [0] * 1000}, {"allowed_actions": [[None] * 1000]}, dict.fromkeys(map(str, range(1000)))],
)
def test_a_thousand_faults_give_one_error(fields):
    with pytest.raises(InputError) as refusal:
        parsed(**fields)
    assert ";" not in str(refusal.value)


needs_simdjson = pytest.mark.skipif(not matrices.CAN_READ, reason="pysimdjson has no wheel for this Python")


def outcome(text, **options):
    """The request's fields, or its error, for a body that is padded to a batch's size."""
    try:
        body = parse(text.encode() + b" " * MATRIX_BYTES.start, ActionRequest, 10, **options)
    except (InputError, TooLargeError) as error:
        return str(error), False
    is_matrix = isinstance(body.states, np.ndarray)
    states = np.where(np.isnan(body.states), None, body.states).tolist() if is_matrix else body.states
    return dict(body) | {"states": states}, is_matrix


@needs_simdjson
@pytest.mark.parametrize("layout", [{}, {"separators": (",", ":")}, {"indent": 2}, {"sort_keys": True}])
def test_rows_of_numbers_come_as_a_matrix_of_the_same_numbers(layout):
    rng = np.random.default_rng(0)
    states = (rng.normal(size=(9, 40)) * 10.0 ** rng.integers(-300, 300, (9, 40))).tolist()
    states.append([None, *range(38), None])
    sent = {"model": "m[[1]]", "states": states, "ids": ["]"] * 10, "allowed_actions": [[1, 2]] * 10}
    fields, is_matrix = outcome(json.dumps(sent, **layout))
    assert is_matrix
    assert {name: fields[name] for name in sent} == sent


def test_without_simdjson_the_rows_come_as_lists(monkeypatch):
    monkeypatch.setattr(matrices, "CAN_READ", False)
    fields, is_matrix = outcome('{"model": "m", "states": [[1, 2.5]]}')
    assert (fields["states"], is_matrix) == ([[1, 2.5]], False)


@pytest.mark.parametrize(
    "states",
    [
        "[[1, 2], [3], [4, 5, 6]]",
        "[[1, [2]], [3, 4]]",
        "[[[], [1, 2]], [3, 4]]",
        "[[1, [2]], 3]",
        "[[1, 2], null]",
        "[[9e307, null]]",
        "[[9e307, 0.null]]",
        "[[1, nullnull]]",
        "[[1, true]]",
        "[[1, {}]]",
        '[[1, 2], [3, "4"]]',
        "[[1, 1e999]]",
        "[[1, NaN]]",
        f"[[1, {10**30}]]",
        "[1, 2]",
        "[]",
        "7",
        "\ufeff[[1, 2]]",
        "[" + "[1]," * 10 + "[1]]",
        "[[1, 2]], oops",
        '[[1, 2]], "states": [[3, 4]]',
        '[[1, 2]], "cautious": 7',
        '[{"states": [[1, 2]]}]',
    ],
)
def test_anything_else_is_read_or_refused_as_in_a_small_request(states):
    text = f'{{"model": "m", "states": {states}}}'
    assert outcome(text) == outcome(text, verbatim=True)


@needs_simdjson
def test_no_slip_in_a_body_is_read_differently_as_a_matrix():
    rng, matrices_read = np.random.default_rng(1), 0
    for _ in range(5000):
        text = list('{"model": "m", "states": [[1, 2.5], [-3e2, 40], [5, null]], "ids": ["a", "b", "c"]}')
        for place in rng.integers(len(text), size=rng.integers(1, 4)):
            text[place] = rng.choice(["", text[place]]) + rng.choice(["", "null", *'[]{},:" 0.e-n\\'])
        found, is_matrix = outcome("".join(text))
        assert found == outcome("".join(text), verbatim=True)[0]
        matrices_read += is_matrix
    assert 100 < matrices_read < 4900
