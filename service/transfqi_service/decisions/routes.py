"""The decision log's route."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter
from fastapi.responses import StreamingResponse
from pydantic import AwareDatetime, Field

from transfqi_service.decisions import store
from transfqi_service.decisions.pruning import pruning
from transfqi_service.infra.context import ContextDep
from transfqi_service.models.schemas import ModelName

Moment = Annotated[
    AwareDatetime, Field(gt=datetime(1900, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
]

router = APIRouter(tags=["recommendations"], lifespan=pruning)


class JsonLines(StreamingResponse):
    media_type = "application/x-ndjson"


@router.get("/decisions", response_class=JsonLines)
def export_decisions(
    context: ContextDep,
    model: ModelName | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
) -> JsonLines:
    """The decision log, one line for each state. It is written only while TRANSFQI_DECISION_LOG is true."""
    return JsonLines(store.export(context, model, since, until))
