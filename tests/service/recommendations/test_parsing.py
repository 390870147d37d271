import orjson
import pytest

from transfqi.errors import InputError, TooLargeError
from transfqi_service.recommendations.parsing import parse_large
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
