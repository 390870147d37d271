"""What a policy is estimated to be worth, as the core reports it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from transfqi_service.datasets.schemas import ActionLabel


class Interval(BaseModel):
    """An estimate with its 95% interval."""

    estimate: float
    low: float
    high: float


class Baseline(BaseModel):
    value: Interval | None
    improvement: Interval | None = Field(description="The policy's value less this baseline's.")
    action: ActionLabel | None = Field(None, description="The action of `best_constant`.")


class Propensities(BaseModel):
    source: Literal["logged", "modelled"]
    calibration_error: float | None


class EvaluationReport(BaseModel):
    """Discounted returns from the episodes' first states, assuming no hidden confounding."""

    model_config = ConfigDict(extra="allow")

    conclusion: Literal["better", "worse", "unclear", "no_estimate"]
    verdict: str = Field(description="The conclusion as one sentence.")
    reason: str | None = Field(description="Why there is no estimate.")
    policy_value: Interval | None
    logged_value: Interval | None
    improvement: Interval | None = Field(description="The policy's value less logged practice's.")
    baselines: dict[str, Baseline]
    estimators: dict[str, Interval | float | None]
    episodes: int
    effective_sample_size: float | None
    rarely_tried_share: float | None
    folds: int | None
    propensities: Propensities | None
