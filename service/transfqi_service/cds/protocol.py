"""The messages of CDS Hooks 2.0."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from transfqi_service.cds.publications import Text

Timestamp = Annotated[
    AwareDatetime,
    Field(gt=datetime(1900, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC)),
    AfterValidator(lambda moment: moment.astimezone(UTC)),
]


class _Received(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, extra="forbid")

    extension: dict[str, Any] | None = Field(None, exclude=True, description="Ignored.")


class _Sent(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, validate_by_name=True)


class Service(_Sent):
    hook: Literal["patient-view"]
    id: str
    title: str
    description: str
    prefetch: dict[str, str]
    usage_requirements: str


class Discovery(_Sent):
    services: list[Service]


class HookContext(_Received):
    model_config = ConfigDict(extra="ignore")

    patient_id: Text


class HookCall(_Received):
    hook: Literal["patient-view"]
    hook_instance: Text
    context: HookContext
    prefetch: dict[str, dict[str, Any] | None] | None = Field(
        None, description="FHIR R4 data under each key that discovery lists; null where there is none."
    )
    fhir_server: str | None = Field(None, description="Only read to recognise references. Never called.")
    fhir_authorization: dict[str, Any] | None = Field(None, description="Ignored.")


class CardSource(_Sent):
    label: str


class Suggestion(_Sent):
    uuid: str
    label: str


class Card(_Sent):
    uuid: str
    summary: str = Field(max_length=139)
    detail: str = Field(description="Markdown.")
    indicator: Literal["info", "warning"]
    source: CardSource
    suggestions: list[Suggestion] | None = None
    selection_behavior: Literal["at-most-one"] | None = None


class Cards(_Sent):
    cards: list[Card]


class AcceptedSuggestion(_Received):
    id: Text


class ReasonCoding(_Received):
    code: Text
    system: Text | None = None
    display: Text | None = None


class OverrideReason(_Received):
    reason: ReasonCoding | None = None
    user_comment: str | None = Field(None, max_length=10_000)


class Feedback(_Received):
    card: Text
    outcome: Literal["accepted", "overridden"]
    accepted_suggestions: list[AcceptedSuggestion] | None = None
    override_reason: OverrideReason | None = None
    outcome_timestamp: Timestamp

    @model_validator(mode="after")
    def _names_what_was_accepted(self) -> Self:
        if self.outcome == "accepted" and not self.accepted_suggestions:
            raise ValueError("an accepted outcome needs acceptedSuggestions")
        return self


class FeedbackRequest(_Received):
    feedback: list[Feedback] = Field(min_length=1, max_length=1000)


class StoredFeedback(Feedback):
    received_at: datetime
