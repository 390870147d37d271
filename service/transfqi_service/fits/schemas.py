"""A fit as it is asked for, stored and reported."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from transfqi.settings import Settings
from transfqi_service.datasets.schemas import Label
from transfqi_service.jobs.schemas import STRICT, Job, Seed, Task, TaskOrId
from transfqi_service.models.schemas import ModelName


class FitSettings(BaseModel):
    """The keyword arguments of `transfqi.TransferFQI`. A field added here reaches it unchanged."""

    model_config = STRICT

    gamma: float = Field(ge=0, lt=1, description="The discount.")
    method: Literal["auto", "two-step", "one-step", "no-transfer"] = "auto"
    actions: list[Label] | None = Field(
        None, description="The labels, in order. One that no task logged is left out, with a warning."
    )
    seed: Seed = 0
    evaluate: bool = Field(True, description="False skips the policy's evaluation and `confidence`.")
    basis: Literal["auto", "additive", "pairwise", "tensor"] = "auto"
    family: Literal["spline", "wavelet"] = "spline"
    basis_size: Annotated[int, Field(ge=2, le=32)] | Literal["lepskii"] | None = Field(
        None, description="Functions per feature; `lepskii` chooses them by the paper's Algorithm 2."
    )
    components: int | None = Field(
        None, ge=1, le=1000, description="Replace the numeric features by this many principal components."
    )
    shrinkage: float | None = Field(
        None,
        ge=0,
        description="Ridge of the pooled step; null cross-validates it, 0 gives the paper's estimator.",
    )
    penalty: float | None = Field(
        None, ge=0, description="Lasso constant of the correction; null cross-validates it."
    )
    sample_splitting: bool = Field(False, description="Give each iteration its own share of the episodes.")
    initial: float | Literal["random"] = Field(0.0, description="The constant Q that iteration starts from.")
    max_iterations: int | None = Field(None, ge=1, le=100_000, description="Null lets the fit choose.")
    tolerance: float = Field(1e-4, gt=0, description="The change in Q at which iteration stops.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        Settings(**self.model_dump(include=set(FitSettings.model_fields))).check()
        return self

    @field_validator("actions")
    @classmethod
    def _distinct(cls, labels: list[int | str] | None) -> list[int | str] | None:
        if labels is not None and len(set(labels)) < len(labels):
            raise ValueError("a label is listed twice")
        return labels


class FitRequest(FitSettings):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"model": "example", "target": "DATASET_ID", "sources": [], "gamma": 0.9}]
        }
    )

    model: ModelName = Field(description="The name under which the result becomes the next version.")
    target: TaskOrId
    sources: list[TaskOrId] = Field([], max_length=1000)
    promote: bool = Field(False, description="Point `live` at the result.")


class Plan(BaseModel):
    """A checked request with its tasks spelled out. It is stored, so later releases must read it."""

    format: Literal[1] = 1
    target: Task
    sources: list[Task]
    settings: dict[str, Any]
    promote: bool


class Fit(Job):
    version: int | None = Field(description="The version it made, once it has succeeded.")
    target: Task
    sources: list[Task]
    settings: dict[str, Any]
    promote: bool
