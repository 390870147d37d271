"""An evaluation as it is asked for, stored and reported."""

from typing import Annotated, Literal

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field

from transfqi.results import EvaluationReport
from transfqi.validation import StrictInput
from transfqi_service.jobs.schemas import Job, Task, TaskOrId
from transfqi_service.models.schemas import ModelName
from transfqi_service.web.paging import Paging


class EvaluationRequest(StrictInput):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"model": "example", "dataset": "ANOTHER_DATASET_ID"}]}
    )

    model: str = Field(description="`NAME`, `NAME@ALIAS` or `NAME:VERSION`, resolved at submission.")
    dataset: TaskOrId
    against: str | None = Field(None, description="A second reference, to compare with on the same rows.")
    seed: int = Field(0, ge=0)


class EvaluationQuery(Paging):
    model: ModelName | None = Field(None, description="Only the evaluations of this model's versions.")


EvaluationQueryDep = Annotated[EvaluationQuery, Query()]


class Plan(BaseModel):
    """A checked request. It is stored, so later releases must read it."""

    format: Literal[1, 2] = 1  # 2 has `against`, which a worker that knows only 1 must not ignore.
    against: str | None = None
    dataset: Task
    seed: int


class Evaluation(Job):
    version: int
    against: str | None = Field(None, description="The version it is compared with, as `NAME:VERSION`.")
    dataset: Task
    seed: int
    evaluation: EvaluationReport | None = Field(description="The result, once it has succeeded.")


class Comparison(BaseModel):
    model: str
    version: int
    against: str = Field(description="The version that the alias points at, as `NAME:VERSION`.")
    warnings: list[str] = Field(description="Those that moving the alias would give.")
    agreement: float | None = Field(
        default=None, description="The share of the target's rows advised alike. A large target is sampled."
    )
    changes: list[str] = Field(default=[], description="Whose advice changes, and how.")
    incomparable: str | None = Field(default=None, description="Why there is no `agreement`.")
    evaluation: Evaluation | None = Field(description="The latest of the pair that succeeded.")
