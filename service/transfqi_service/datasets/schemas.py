"""What the dataset routes take and give."""

from collections import Counter
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetPydanticSchema, Json, model_validator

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


Text = Annotated[str, Field(min_length=1)]
DatasetName = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]
FeatureNames = Annotated[list[Text], Field(min_length=1), AfterValidator(_distinct)]
Label = Annotated[
    Annotated[int, Field(gt=-(2**53), lt=2**53)] | Text, _or_else("must be an integer or a non-empty string")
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


class JsonDataset(_Input):
    name: DatasetName | None = None
    features: FeatureNames
    transitions: list[Transition] = Field(min_length=1)


class Columns(_Input):
    """Which column is what, in a file with one row per subject and time."""

    features: FeatureNames
    action: Text
    reward: Text = Field(description="The reward that follows the row's action.")
    episode: Text | None = Field(None, description="The subject. Without it, each row is an episode.")
    time: Text | None = Field(None, description="A number that orders the rows of an episode.")
    step: float | None = Field(None, gt=0, description="The expected time between rows.")
    terminal: Text | None = Field(None, description="A column that flags the rows that end an episode.")
    last_row: Literal["terminal", "truncated"] | None = Field(
        None, description="Whether an episode's last row ends it, or the log just stops there."
    )
    cohort: Text | None = Field(None, description="The site or group.")
    categorical: list[Text] = Field([], description="Features to read as categories, even if numbers.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.terminal is None and self.last_row is None:
            raise ValueError(
                'say how episodes end: give `terminal` (a column of flags) or `last_row` ("terminal" if '
                'the last row ends the episode, "truncated" if the log just stops)'
            )
        if self.step is not None and (self.time is None or self.episode is None):
            raise ValueError("`step` needs `episode` and `time`")
        for role, column in (("action", self.action), ("reward", self.reward), ("terminal", self.terminal)):
            if column in self.features:
                raise ValueError(f"{column!r} is the `{role}` column, so it cannot also be a feature")
        for column in self.categorical:
            if column not in self.features:
                raise ValueError(f"{column!r} is in `categorical` but not in `features`")
        return self


class UploadFields(_Input):
    """The fields that go with an uploaded file."""

    name: DatasetName | None = None
    columns: Json[Columns] | None = None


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
