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
    seed: int = Field(0, ge=0)


class EvaluationQuery(Paging):
    model: ModelName | None = Field(None, description="Only the evaluations of this model's versions.")


EvaluationQueryDep = Annotated[EvaluationQuery, Query()]


class Plan(BaseModel):
    """A checked request. It is stored, so later releases must read it."""

    format: Literal[1] = 1
    dataset: Task
    seed: int


class Evaluation(Job):
    version: int
    dataset: Task
    seed: int
    evaluation: EvaluationReport | None = Field(description="The result, once it has succeeded.")
