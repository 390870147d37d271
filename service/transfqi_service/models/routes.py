from fastapi import APIRouter

from transfqi_service.infra.context import ContextDep
from transfqi_service.models import registry
from transfqi_service.models.cache import KEEPS_ADVICE_FRESH
from transfqi_service.models.schemas import (
    Alias,
    AliasName,
    AliasTarget,
    Model,
    ModelCard,
    ModelName,
    Move,
    Version,
    VersionNumber,
)
from transfqi_service.web.paging import Page, PagingDep

router = APIRouter(prefix="/models", tags=["models"], dependencies=[KEEPS_ADVICE_FRESH])


@router.get("")
def list_models(context: ContextDep, paging: PagingDep) -> Page[Model]:
    """Models, by name."""
    return registry.list_models(context, paging)


@router.get("/{name}")
def get_model(context: ContextDep, name: ModelName) -> Model:
    return registry.get_model(context, name)


@router.delete("/{name}", status_code=204)
def delete_model(context: ContextDep, name: ModelName) -> None:
    """Delete every version and alias. Refused while a fit or evaluation of the model is unfinished."""
    registry.delete_model(context, name)


@router.get("/{name}/history")
def list_moves(context: ContextDep, name: ModelName, paging: PagingDep) -> Page[Move]:
    """Every move of an alias, newest first."""
    return registry.list_moves(context, name, paging)


@router.get("/{name}/versions")
def list_versions(context: ContextDep, name: ModelName, paging: PagingDep) -> Page[Version]:
    """Versions, newest first."""
    return registry.list_versions(context, name, paging)


@router.get("/{name}/versions/{version}")
def get_model_card(context: ContextDep, name: ModelName, version: VersionNumber) -> ModelCard:
    return registry.get_card(context, name, version)


@router.delete("/{name}/versions/{version}", status_code=204)
def delete_version(context: ContextDep, name: ModelName, version: VersionNumber) -> None:
    """Refused while an alias or an unfinished evaluation points at it. Its number is never used again."""
    registry.delete_version(context, name, version)


@router.put("/{name}/aliases/{alias}")
def set_alias(context: ContextDep, name: ModelName, alias: AliasName, target: AliasTarget) -> Alias:
    """Point an alias at a version. Moving `live` promotes or rolls back."""
    return registry.set_alias(context, name, alias, target.version)


@router.delete("/{name}/aliases/{alias}", status_code=204)
def delete_alias(context: ContextDep, name: ModelName, alias: AliasName) -> None:
    """Delete any alias but `live`."""
    registry.delete_alias(context, name, alias)
