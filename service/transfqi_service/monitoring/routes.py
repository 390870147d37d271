"""The route that Prometheus scrapes."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from transfqi_service.infra.context import ContextDep
from transfqi_service.monitoring.metrics import exposition

router = APIRouter(tags=["health"])


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(context: ContextDep) -> PlainTextResponse:
    """Latency, the job queue, workers, and actions and flags by model, in Prometheus's text format."""
    return PlainTextResponse(exposition(context), media_type="text/plain; version=0.0.4")
