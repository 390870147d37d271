"""Requests and replies of /q-values and /action."""

from pydantic import BaseModel, ConfigDict, Field, SkipValidation

from transfqi_service.datasets.schemas import ActionLabel, Label

Value = float | str | None
State = list[Value] | dict[str, Value]


class StatesRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    model: str = Field(description="`NAME` (short for `NAME@live`), `NAME@ALIAS` or `NAME:VERSION`.")
    # States are checked against the model's features, which is both stricter and faster than by type.
    states: list[SkipValidation[State]] = Field(
        min_length=1,
        description="Each is a list in the order of the model's features, or an object by name, "
        "in raw units. `null` means not measured.",
    )


class QValuesRequest(StatesRequest):
    task: str | None = Field(
        None, description="A source's `name` in the card of a two-step fit, for that source's own Q-values."
    )


class ActionRequest(StatesRequest):
    allowed_actions: list[list[Label]] | None = Field(
        None, description="For each state, the labels to choose from."
    )


class QValuesReply(BaseModel):
    model: str
    version: int
    actions: list[ActionLabel]
    q_values: list[list[float]] = Field(description="For each state, one value per action.")


class Recommendation(BaseModel):
    action: ActionLabel
    q_value: float
    margin: float | None = Field(
        description="The lead over the runner-up; null if only one action is allowed."
    )
    flags: list[str] = Field(description="Codes such as `out_of_range`, `imputed` and `unseen_category`.")


class ActionReply(BaseModel):
    model: str
    version: int
    recommendations: list[Recommendation]
