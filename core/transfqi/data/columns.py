"""The keys of `columns`, which say which column of a table is what."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from transfqi.data.durations import seconds
from transfqi.validation import FeatureNames, StrictInput, Text, distinct, or_else


def _rising(cuts: list[float]) -> list[float]:
    if any(low >= high for low, high in pairwise(cuts)):
        raise ValueError("cut points must rise")
    return cuts


def _timed(step: float | str) -> float | str:
    if isinstance(step, str):
        seconds(step)
    return step


ActionColumns = Annotated[
    Text | Annotated[list[Text], Field(min_length=1)], or_else("must be a column's name, or a list of them")
]
Cuts = Annotated[list[float], Field(min_length=1, max_length=99), AfterValidator(_rising)]
Step = Annotated[
    Annotated[float, Field(gt=0)] | str,
    or_else("must be a number above 0, or a duration"),
    AfterValidator(_timed),
]


class Columns(StrictInput):
    """Which column is what, in a file with one row per subject and time."""

    features: FeatureNames
    action: ActionColumns = Field(description="One column, or several that together make the action.")
    cuts: dict[str, Cuts] = Field(
        {}, description="Cut points, by action column. A level includes its upper end."
    )
    reward: Text = Field(description="The reward that follows the row's action.")
    episode: Text | None = Field(None, description="The subject. Without it, each row is an episode.")
    time: Text | None = Field(None, description="A number, date or timestamp that orders the rows.")
    step: Step | None = Field(None, description='The expected time between rows: 4, or for dates "4h".')
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="How to read a time like 01/02/2024.")
    terminal: Text | None = Field(None, description="A column that flags the rows that end an episode.")
    last_row: Literal["terminal", "truncated"] | None = Field(
        None, description="Whether an episode's last row ends it, or the log just stops there."
    )
    cohort: Text | None = Field(None, description="The site or group.")
    propensity: Text | None = Field(None, description="The probability with which the action was chosen.")
    available: dict[Text, Text] = Field(
        {}, description="A column of flags by action label. An action not named is always available."
    )
    categorical: list[Text] = Field([], description="Features to read as categories, even if numbers.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, if the file leaves doubt.")

    @property
    def action_columns(self) -> list[str]:
        return [self.action] if isinstance(self.action, str) else self.action

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.terminal is None and self.last_row is None:
            raise ValueError(
                'say how episodes end: give `terminal` (a column of flags) or `last_row` ("terminal" if '
                'the last row ends the episode, "truncated" if the log just stops)'
            )
        if self.step is not None and (self.time is None or self.episode is None):
            raise ValueError("`step` needs `episode` and `time`")
        for column in self.cuts:
            if column not in self.action_columns:
                raise ValueError(f"{column!r} is in `cuts` but not in `action`")
        actions = (("action", column) for column in distinct(self.action_columns))
        for role, name in (*actions, ("reward", self.reward), ("terminal", self.terminal)):
            if name in self.features:
                raise ValueError(f"{name!r} is the `{role}` column, so it cannot also be a feature")
        for column in self.categorical:
            if column not in self.features:
                raise ValueError(f"{column!r} is in `categorical` but not in `features`")
        return self
