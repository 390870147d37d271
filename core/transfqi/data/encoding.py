"""From raw states to one float matrix: numbers as they are, categories as codes, NaN where missing."""

import struct
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from transfqi.data.stages import Stages
from transfqi.data.transitions import LARGEST, Transitions, as_columns, is_missing
from transfqi.errors import InputError
from transfqi.types import FEWEST_SUBJECTS, Floats

UNSEEN = -1.0
POOLED = "(rare values)"  # the category of those that would identify subjects
_PLAIN_NUMBERS = {float, int, type(None)}  # NumPy reads these as `_number` does, and far sooner


@dataclass(frozen=True)
class Encoder:
    features: tuple[str, ...]
    categories: dict[str, tuple[str, ...]]
    stages: Stages | None = None

    @classmethod
    def from_logs(cls, logs: Sequence[Transitions]) -> Self:
        """Match the tasks' features by name, in the target's order."""
        from transfqi.data.identifiers import held_labels, labels_to_pool  # Serving does without polars.

        features = tuple(logs[0].states)
        for log in logs:
            if odd := log.states.keys() ^ set(features):
                raise InputError(f"the tasks differ in the features {sorted(odd)}")
        categories = {}
        for name in features:
            columns = [log.states[name] for log in logs]
            columns += [log.next_states[name][~log.terminal] for log in logs]
            text = [column for column in columns if column.dtype == object]
            if not text:
                continue
            if not all(column.dtype == object or np.isnan(column).all() for column in columns):
                raise InputError(f"feature {name!r} is text in one place and numeric in another")
            levels = set().union(*(column.tolist() for column in text))
            labels = {str(level) for level in levels if not is_missing(level)}
            if len(labels) >= FEWEST_SUBJECTS and (
                rare := labels_to_pool([held_labels(log, name) for log in logs])
            ):
                labels = labels - rare | {POOLED}
            categories[name] = tuple(sorted(labels))
        return cls(features, categories)

    @property
    def levels(self) -> list[int]:
        """Each feature's number of categories, or 0 where it is numeric."""
        return [len(self.categories.get(name, ())) for name in self.features]

    def encode(self, states: Any) -> Floats:
        """Encode rows in feature order, or columns by name, as an (n, d) matrix."""
        if isinstance(states, Mapping) or hasattr(states, "columns"):
            columns = as_columns(states)
            if self.stages and (stage := columns.get(self.features[self.stages.feature])) is not None:
                unknown = self._not_known_at(set(stage.ravel().tolist()))
                columns = dict.fromkeys(unknown, np.full(stage.shape, np.nan)) | columns
            if odd := columns.keys() ^ set(self.features):
                raise InputError(f"the states and the model differ in the features {sorted(odd)}")
            if odd_shape := [name for name, column in columns.items() if column.ndim > 1]:
                raise InputError(f"feature {odd_shape[0]!r} must hold one value for each state")
            if any(column.ndim == 0 for column in columns.values()):
                raise InputError("states by name need a list for each feature; for one state, pass [state]")
            if len({column.shape for column in columns.values()}) > 1:
                raise InputError("the features' columns differ in length")
            matrix = np.array([self._column(columns[name], name) for name in self.features]).T
        else:
            matrix = self._rows(states)
        if (too_large := np.abs(matrix) > LARGEST).any():
            row, j = np.argwhere(too_large)[0]
            raise InputError(f"states[{row}], feature {self.features[j]!r} is beyond ±{LARGEST:g}")
        return self.stages.as_known(matrix, self.features[self.stages.feature]) if self.stages else matrix

    def in_order(self, state: object, index: int) -> list[Any]:
        """A state by name, as a list. It may leave out only what is not known at its stage."""
        if not isinstance(state, Mapping):
            raise InputError(f"states[{index}]: expected a list of values or an object by feature name.")
        if len(state) == len(self.features):
            with suppress(KeyError):
                return [state[name] for name in self.features]
        optional = self._not_known_at([state.get(self.features[self.stages.feature])]) if self.stages else []
        faults = []
        if absent := [name for name in self.features if name not in state and name not in optional]:
            faults.append(f"lacks {absent} (send null for a value that was not measured)")
        if unknown := [name for name in state if name not in self.features]:
            faults.append(f"has unknown features {unknown[:10]}")
        if faults:
            raise InputError(f"states[{index}] {' and '.join(faults)}.")
        return [state.get(name) for name in self.features]

    def _not_known_at(self, stage_values: Collection[object]) -> list[str]:
        """The features that none of these stages knows. If they are no stages, `encode` will say so."""
        assert self.stages
        is_among = [any(value == each for each in stage_values) for value in self.stages.values.tolist()]
        known = np.asarray(self.stages.known[is_among].any(0))
        return [name for j, name in enumerate(self.features) if not known[j] and j != self.stages.feature]

    def decode(self, name: str, values: Floats) -> list[float | str | None]:
        levels = name in self.categories and (
            *self.categories[name],
            "",
        )  # the last stands for any unseen one
        return [None if np.isnan(each) else levels[int(each)] if levels else each for each in values.tolist()]

    def _rows(self, rows: Any) -> Floats:
        width = len(self.features)
        if isinstance(rows, np.ndarray):
            if rows.dtype.kind in "fiu" and rows.shape[1:] == (width,) and not self.categories:
                return np.asarray(rows, np.float64, "F")  # as it is used by feature
            rows = rows.tolist()
        if not isinstance(rows, list):
            if isinstance(rows, str | bytes) or not isinstance(rows, Iterable):
                raise InputError(
                    f"states must be rows, columns by name or a frame, not {type(rows).__name__}"
                )
            rows = list(rows)
        are_lists = set(map(type, rows)) <= {list, tuple}
        if are_lists and not self.categories:
            with suppress(struct.error, OverflowError):  # None, or a fault that the slower way below can name
                packed = b"".join(starmap(struct.Struct(f"{width}d").pack, rows))
                return np.frombuffer(packed).reshape(-1, width).copy("F")
        if not are_lists or set(map(len, rows)) != {width}:
            rows = [*starmap(self._row, enumerate(rows))]
        columns = zip(*rows, strict=True) if rows else [()] * width
        return np.array([self._values(*pair) for pair in zip(columns, self.features, strict=True)]).T

    def _row(self, index: int, state: Any) -> Any:
        row, width = self.in_order(state, index) if isinstance(state, Mapping) else state, len(self.features)
        is_row = isinstance(row, (list, tuple)) or (isinstance(row, np.ndarray) and row.ndim > 0)
        if not is_row or len(row) != width:
            raise InputError(f"states[{index}] must be a list of the model's {width} features")
        return row

    def _column(self, column: NDArray[Any], name: str) -> Floats:
        if name not in self.categories and column.dtype != object:
            return column
        return self._values(column.tolist(), name)

    def _values(self, values: Sequence[Any], name: str) -> Floats:
        read = self.code if name in self.categories else _number
        try:
            if read is _number and set(map(type, values)) <= _PLAIN_NUMBERS:
                return np.array(values, dtype=np.float64)
            known = {value: read(value, name) for value in set(values)}
            return np.array([known[value] for value in values], dtype=np.float64)
        except (TypeError, OverflowError):
            index = next(i for i, value in enumerate(values) if not _readable(read, value, name))
            kind = "a category's label" if name in self.categories else "a number"
            raise InputError(f"states[{index}], feature {name!r} must be {kind}") from None

    def code(self, value: object, name: str) -> float:
        if not isinstance(value, str):
            number = _number(value, name)
            if np.isnan(number):
                return number
            value = str(int(number) if number.is_integer() else number)  # a numeric code, as text
        codes = self._codes[name]
        return codes[value] if value in codes else codes.get(POOLED, UNSEEN)

    @cached_property
    def _codes(self) -> dict[str, dict[str, float]]:
        return {
            name: {level: float(code) for code, level in enumerate(levels)}
            for name, levels in self.categories.items()
        }


def _number(value: object, name: str) -> float:
    if value is None:
        return np.nan
    if not isinstance(value, Real):
        raise TypeError(name)
    return float(value)


def _readable(read: Any, value: object, name: str) -> bool:
    try:
        read(value, name)
    except (TypeError, OverflowError):
        return False
    return True
