"""A JSON dataset to a log. JSON says what type each value has, so nothing is parsed from text."""

from collections.abc import Sequence

import polars as pl

from transfqi.data.actions import MAX_ACTIONS
from transfqi.data.log import AVAILABLE, NEXT_AVAILABLE, Log, next_columns, state_columns
from transfqi.errors import InputError
from transfqi_service.datasets.schemas import JsonDataset, State, Transition

Value = int | float | str | None


def read_json(dataset: JsonDataset) -> Log:
    features, items = dataset.features, dataset.transitions
    rows = {
        "row": pl.int_range(len(items), eager=True),
        "cohort": _ids([item.cohort for item in items], "cohort"),
        "subject": _ids([item.episode for item in items], "episode"),
        "time": pl.repeat(None, len(items), dtype=pl.Float64, eager=True),
        "action": _of_one_type([item.action for item in items], pl.Int64, "`action`", len(items)),
        "reward": pl.Series([item.reward for item in items], dtype=pl.Float64),
        "terminal": pl.Series([item.terminal for item in items]),
    }
    states = [_in_order(item.state, features, f"{_place(row)}.state") for row, item in enumerate(items)]
    for row, item in enumerate(items):
        if item.terminal:
            states.append([None] * len(features))
        elif item.next_state is None:
            raise InputError(f"{_place(row)}.next_state: required unless `terminal` is true.")
        else:
            states.append(_in_order(item.next_state, features, f"{_place(row)}.next_state"))

    keys = zip(state_columns(features), next_columns(features), strict=True)
    for name, (state, after), values in zip(features, keys, zip(*states, strict=True), strict=True):
        both = _of_one_type(values, pl.Float64, f"feature {name!r}", len(items))
        rows[state], rows[after] = both.head(len(items)), both.tail(len(items))
    return Log(pl.DataFrame(rows | _choices(items)), features, _place, warnings=_check_choices(items))


def _check_choices(items: Sequence[Transition]) -> list[str]:
    going_on = [item for item in items if not item.terminal]
    if any(item.available for item in going_on) and all(item.next_available is None for item in going_on):
        return ["No transition has `next_available`, so every action counts as open in the next state."]
    return []


def _choices(items: Sequence[Transition]) -> dict[str, pl.Series]:
    rows = {}
    if any(item.propensity is not None for item in items):
        rows["propensity"] = pl.Series([item.propensity for item in items], dtype=pl.Float64)
    if all(item.available is None and item.next_available is None for item in items):
        return rows
    now, after = (
        [None if listed is None else set(map(str, listed)) for listed in lists]
        for lists in ([item.available for item in items], [item.next_available for item in items])
    )
    logged = {str(item.action) for item in items if item.action is not None}
    labels = logged.union(*filter(None, now), *filter(None, after))
    if len(labels) > MAX_ACTIONS:
        raise InputError(f"With `available`, there are more than {MAX_ACTIONS} actions.")
    for prefix, lists in ((AVAILABLE, now), (NEXT_AVAILABLE, after)):
        for label in sorted(labels):
            rows[prefix + label] = pl.Series([listed is None or label in listed for listed in lists])
    return rows


def _in_order(state: State, features: list[str], place: str) -> Sequence[Value]:
    if isinstance(state, list):
        if len(state) != len(features):
            raise InputError(f"{place}: {len(state)} values for {len(features)} features.")
        return state
    if absent := [name for name in features if name not in state]:
        raise InputError(f"{place}: feature {absent[0]!r} is absent. Send null if not measured.")
    if len(state) > len(features):
        unknown = next(name for name in state if name not in features)
        raise InputError(f"{place}: {unknown!r} is not in `features`.")
    return [state[name] for name in features]


def _of_one_type(values: Sequence[Value], number: type[pl.DataType], what: str, rows: int) -> pl.Series:
    """Numbers or strings, never both. `values` may run over the `rows` transitions twice."""
    types = set(map(type, values)) - {type(None)}
    if len(types) <= 1:
        return pl.Series(values, dtype=pl.String if str in types else number)
    is_text = {index: isinstance(value, str) for index, value in enumerate(values) if value is not None}
    text_is_rarer = 2 * sum(is_text.values()) <= len(is_text)
    odd = next(index for index, text in is_text.items() if text == text_is_rarer)
    found = "a string among numbers" if text_is_rarer else "a number among strings"
    raise InputError(f"{_place(odd % rows)}: {what} has {found}.")


def _ids(values: Sequence[int | str | None], field: str) -> pl.Series:
    ids = pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
    if 0 < ids.null_count() < len(ids):
        place = _place(values.index(None))
        raise InputError(f"{place}.{field}: missing. Give it for every transition or for none.")
    return ids


def _place(row: int) -> str:
    return f"transitions[{row}]"
