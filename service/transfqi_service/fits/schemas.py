"""A fit as it is asked for, stored and reported."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from transfqi.settings import Settings
from transfqi.validation import StrictInput
from transfqi_service.jobs.schemas import Job, Task, TaskOrId
from transfqi_service.models.schemas import ModelName


class FitRequest(StrictInput, Settings):
    """The keyword arguments of `transfqi.TransferFQI`, and what to fit."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"model": "example", "target": "DATASET_ID", "sources": [], "gamma": 0.9}]
        }
    )

    model: ModelName = Field(description="The name under which the result becomes the next version.")
    target: TaskOrId
    sources: list[TaskOrId] = Field([], max_length=1000)
    promote: bool = Field(False, description="Point `live` at the result.")
    evaluate: bool = Field(True, description="False skips the policy's evaluation and `confidence`.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.checked()
        return self


class Plan(BaseModel):
    """A checked request with its tasks spelled out. It is stored, so later releases must read it."""

    format: Literal[1] = 1
    target: Task
    sources: list[Task]
    settings: dict[str, Any]
    promote: bool
    titles: dict[str, str] = {}  # the target's, so that the fit can run while the database is away


class Fit(Job):
    version: int | None = Field(description="The version it made, once it has succeeded.")
    target: Task
    sources: list[Task]
    settings: dict[str, Any]
    promote: bool
