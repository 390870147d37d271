"""Models, their reports, and which version is live."""

from fastapi import Request, Response

from transfqi_service.console.pages import go_to, page_router, render
from transfqi_service.infra.context import ContextDep
from transfqi_service.models import registry
from transfqi_service.models.cache import KEEPS_ADVICE_FRESH
from transfqi_service.models.schemas import LIVE, ModelName, VersionNumber
from transfqi_service.reports.rendering import report_body
from transfqi_service.reports.routes import download_report
from transfqi_service.web.paging import PagingDep

router = page_router("/models")
router.add_api_route("/{name}/versions/{version}/report", download_report)  # where the cookie counts


@router.get("")
def list_models(context: ContextDep, request: Request, paging: PagingDep) -> Response:
    return render(request, "list.html", kind="models", page=registry.list_models(context, paging))


@router.get("/{name}", dependencies=[KEEPS_ADVICE_FRESH])
def show_model(context: ContextDep, request: Request, name: ModelName, paging: PagingDep) -> Response:
    versions = registry.list_versions(context, name, paging)
    return render(request, "model.html", model=registry.get_model(context, name), page=versions)


@router.get("/{name}/versions/{version}")
def show_report(context: ContextDep, request: Request, name: ModelName, version: VersionNumber) -> Response:
    card = registry.get_card(context, name, version)
    model = registry.get_model(context, name)
    return render(request, "report.html", model=model, card=card, report=report_body(card))


@router.post("/{name}/versions/{version}/promote", dependencies=[KEEPS_ADVICE_FRESH])
def promote(context: ContextDep, request: Request, name: ModelName, version: VersionNumber) -> Response:
    registry.set_alias(context, name, LIVE, version)
    return go_to(request, f"/console/models/{name}")
