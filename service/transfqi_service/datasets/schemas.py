"""What the dataset routes take and give."""

from datetime import datetime
from typing import Annotated

from pydantic import (
    BaseModel,
    Field,
    Json,
)

from transfqi.data.columns import Layout
from transfqi.data.summary import FeatureKind, Summary
from transfqi.types import Label
from transfqi.validation import ActionLabel, FeatureNames, StrictInput, Text, or_else

DatasetName = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]
State = Annotated[
    list[float | str | None] | dict[str, float | str | None],
    or_else("must be a list or an object of finite numbers, strings and nulls"),
]
# Lists stop at their first fault, as a fault takes hundreds of times the memory of its JSON.
Labels = Annotated[list[ActionLabel], Field(fail_fast=True)]


class Transition(StrictInput):
    state: State = Field(description="A list in the order of `features`, or an object by name.")
    action: ActionLabel | None
    reward: float | None
    next_state: State | None = Field(None, description="May be left out of a terminal transition.")
    terminal: bool = Field(False, description="Whether the episode ends here.")
    episode: ActionLabel | None = Field(None, description="An episode's transitions come in time order.")
    cohort: Text | None = Field(None, description="The site or group.")
    propensity: float | None = Field(None, description="The probability with which the action was chosen.")
    available: Labels | None = Field(None, description="The actions that could be taken. Default: all.")
    next_available: Labels | None = Field(None, description="The same, in the next state.")


class JsonDataset(StrictInput):
    name: DatasetName | None = None
    features: FeatureNames = Field(fail_fast=True)
    transitions: list[Transition] = Field(min_length=1, fail_fast=True)


class UploadFields(StrictInput):
    """The fields that go with an uploaded file."""

    name: DatasetName | None = None
    columns: Json[Layout] | None = None


class _Identity(BaseModel):
    id: str
    name: str | None
    created_at: datetime


class Dataset(Summary, _Identity):
    """An uploaded log. It never changes."""


class TaskFacts(BaseModel):
    """What is known of a dataset, or of one of its cohorts, without opening its file."""

    features: dict[str, FeatureKind | None]  # None where it was never measured
    stage: str | None
    titles: dict[str, str] = {}  # what the action and the reward are called
    categories: dict[str, int] = {}  # how many a fit of the whole dataset would keep, by feature
    flags: int = 0  # how many numeric features run from 0 to 1, and so may have no other values
    gapped: int = 0  # how many features have missing values
    warnings: list[str]
    actions: list[Label]
    transitions: int
    episodes: int
