"""A fit as it is asked for, stored and reported."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from transfqi import TransferFQI
from transfqi_service.datasets.schemas import Label, Text
from transfqi_service.models.schemas import ModelName

Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,100}$")]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class TaskReference(BaseModel):
    model_config = STRICT

    dataset: Id
    cohort: Text | None = Field(None, description="In `sources`, `*` is each cohort but the target's.")


def _expand_id(task: object) -> object:
    if not isinstance(task, str | dict | TaskReference):
        raise ValueError("expected a dataset id, or an object with `dataset` and `cohort`")
    return {"dataset": task} if isinstance(task, str) else task


TaskOrId = Annotated[TaskReference, BeforeValidator(_expand_id, json_schema_input_type=Id | TaskReference)]


class FitSettings(BaseModel):
    """The keyword arguments of `transfqi.TransferFQI`. A field added here reaches it unchanged."""

    model_config = STRICT

    gamma: float = Field(ge=0, lt=1, description="The discount.")
    method: Literal["auto", "two-step", "one-step", "no-transfer"] = "auto"
    actions: list[Label] | None = Field(
        None, description="The labels, in order. One that no task logged is left out, with a warning."
    )
    seed: int = Field(0, ge=0, lt=2**32)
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
        TransferFQI(**self.model_dump(include=set(FitSettings.model_fields))).check()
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


class Task(BaseModel):
    dataset: str
    cohort: str | None
    transitions: int

    def __str__(self) -> str:
        dataset = f"dataset {self.dataset}"
        return dataset if self.cohort is None else f"cohort '{self.cohort}' of {dataset}"


class Plan(BaseModel):
    """A checked request with its tasks spelled out. It is stored, so later releases must read it."""

    format: Literal[1] = 1
    target: Task
    sources: list[Task]
    settings: dict[str, Any]
    promote: bool


class Fit(BaseModel):
    id: str
    model: str
    status: Status
    progress: float = Field(ge=0, le=1)
    version: int | None = Field(description="The version it made, once it has succeeded.")
    warnings: list[str]
    error: str | None = Field(description="Why it failed.")
    target: Task
    sources: list[Task]
    settings: dict[str, Any]
    promote: bool
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
