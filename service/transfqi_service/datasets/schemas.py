"""What the dataset routes take and give."""

from collections import Counter
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    Json,
    model_validator,
)

from transfqi_service.datasets.durations import seconds

FeatureKind = Literal["numeric", "categorical"]
ActionLabel = int | str


def _or_else(message: str) -> GetPydanticSchema:
    """One plain message for a union, where pydantic would give one for each of its members."""
    error = {"custom_error_type": "wrong_type", "custom_error_message": message}
    return GetPydanticSchema(lambda union, schema_of: {**schema_of(union), **error})


def _distinct(names: list[str]) -> list[str]:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{name!r} is listed more than once")
    return names


def _rising(cuts: list[float]) -> list[float]:
    if any(low >= high for low, high in pairwise(cuts)):
        raise ValueError("cut points must rise")
    return cuts


def _whole(label: object) -> object:
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _timed(step: float | str) -> float | str:
    if isinstance(step, str):
        seconds(step)
    return step


Text = Annotated[str, Field(min_length=1)]
DatasetName = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]
FeatureNames = Annotated[list[Text], Field(min_length=1), AfterValidator(_distinct)]
Label = Annotated[
    Annotated[int, Field(gt=-(2**53), lt=2**53)] | Text,
    _or_else("must be an integer or a non-empty string"),
    BeforeValidator(_whole),
]
ActionColumns = Annotated[
    Text | Annotated[list[Text], Field(min_length=1)], _or_else("must be a column's name, or a list of them")
]
Cuts = Annotated[list[float], Field(min_length=1, max_length=99), AfterValidator(_rising)]
Step = Annotated[
    Annotated[float, Field(gt=0)] | str,
    _or_else("must be a number above 0, or a duration"),
    AfterValidator(_timed),
]
State = Annotated[
    list[float | str | None] | dict[str, float | str | None],
    _or_else("must be a list or an object of finite numbers, strings and nulls"),
]


class _Input(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Transition(_Input):
    state: State = Field(description="A list in the order of `features`, or an object by name.")
    action: Label | None
    reward: float | None
    next_state: State | None = Field(None, description="May be left out of a terminal transition.")
    terminal: bool = Field(False, description="Whether the episode ends here.")
    episode: Label | None = Field(None, description="An episode's transitions come in time order.")
    cohort: Text | None = Field(None, description="The site or group.")
    propensity: float | None = Field(None, description="The probability with which the action was chosen.")
    available: list[Label] | None = Field(None, description="The actions that could be taken. Default: all.")
    next_available: list[Label] | None = Field(None, description="The same, in the next state.")


class JsonDataset(_Input):
    name: DatasetName | None = None
    features: FeatureNames
    transitions: list[Transition] = Field(min_length=1)


class Columns(_Input):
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
        actions = (("action", column) for column in _distinct(self.action_columns))
        for role, name in (*actions, ("reward", self.reward), ("terminal", self.terminal)):
            if name in self.features:
                raise ValueError(f"{name!r} is the `{role}` column, so it cannot also be a feature")
        for column in self.categorical:
            if column not in self.features:
                raise ValueError(f"{column!r} is in `categorical` but not in `features`")
        return self


class UploadFields(_Input):
    """The fields that go with an uploaded file."""

    name: DatasetName | None = None
    columns: Json[Columns] | None = None


class FeatureProfile(BaseModel):
    type: FeatureKind
    min: float | None = None
    max: float | None = None
    categories: int | None = Field(None, description="How many categories there are.")
    missing: float = Field(description="The share of transitions in which it was not measured.")


class Profile(BaseModel):
    """What the transitions hold."""

    actions: dict[str, int] = Field(description="Transitions by action.")
    cohorts: dict[str, dict[str, int]] = Field(description="Transitions by cohort and action.")
    features: dict[str, FeatureProfile]
    reward: FeatureProfile
    propensity: FeatureProfile | None = Field(None, description="The logged propensities, if any.")
    available: dict[str, int] = Field({}, description="Transitions in which each named action was available.")


class Summary(BaseModel):
    rows: int = Field(description="Rows read: `transitions` plus all of `skipped`.")
    transitions: int
    episodes: int = Field(description="Episodes with at least one transition.")
    features: list[str]
    categorical: list[str] = Field(description="The features read as categories; the rest are numbers.")
    actions: list[ActionLabel]
    cohorts: dict[str, int] = Field(description="Each cohort's number of transitions.")
    skipped: dict[str, int] = Field(description="Rows that gave no transition, counted by reason.")
    warnings: list[str]
    profile: Profile


class _Identity(BaseModel):
    id: str
    name: str | None
    created_at: datetime


class Dataset(Summary, _Identity):
    """An uploaded log. It never changes."""


class TaskFacts(BaseModel):
    """What is known of a dataset, or of one of its cohorts, without opening its file."""

    features: dict[str, FeatureKind]
    actions: list[ActionLabel]
    transitions: int
    episodes: int
