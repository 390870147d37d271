"""An evaluation as it is asked for, stored and reported."""

from typing import Annotated, Literal

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field

from transfqi_service.jobs.schemas import STRICT, Job, Seed, Task, TaskOrId
from transfqi_service.models.reports import EvaluationReport
from transfqi_service.models.schemas import ModelName
from transfqi_service.paging import Paging


class EvaluationRequest(BaseModel):
    model_config = STRICT | ConfigDict(
        json_schema_extra={"examples": [{"model": "example", "dataset": "ANOTHER_DATASET_ID"}]}
    )

    model: str = Field(description="`NAME`, `NAME@ALIAS` or `NAME:VERSION`, resolved at submission.")
    dataset: TaskOrId
    seed: Seed = 0


class EvaluationQuery(Paging):
    model: ModelName | None = Field(None, description="Only the evaluations of this model's versions.")


EvaluationQueryDep = Annotated[EvaluationQuery, Query()]


class Plan(BaseModel):
    """A checked request. It is stored, so later releases must read it."""

    format: Literal[1] = 1
    dataset: Task
    seed: int


class NewDataReport(EvaluationReport):
    flagged_share: dict[str, float] = Field(description="The share of the rows that raise each flag.")


class Evaluation(Job):
    version: int
    dataset: Task
    seed: int
    evaluation: NewDataReport | None = Field(description="The result, once it has succeeded.")
