"""Fits as rows of the jobs table."""

from functools import partial
from typing import Any

import sqlalchemy as sa

from transfqi_service.fits.planning import plan_fit
from transfqi_service.fits.schemas import Fit, FitRequest
from transfqi_service.infra import tables
from transfqi_service.infra.context import Context
from transfqi_service.jobs import store as jobs
from transfqi_service.jobs.queue import JobQueue
from transfqi_service.models import registry
from transfqi_service.models.artifacts import Artifact
from transfqi_service.models.schemas import SourceModel
from transfqi_service.web import idempotency
from transfqi_service.web.paging import Page, Paging, fetch_page


def submit(context: Context, queue: JobQueue, request: FitRequest, key: str | None = None) -> Fit:
    claim = idempotency.Claim.of(key, "fit", idempotency.describe(request))

    def create() -> Fit:
        plan, warnings = plan_fit(context, request)
        columns = {"model": request.model, "plan": plan.model_dump(), "warnings": warnings}
        with context.engine.begin() as connection:
            # In one order, so that two submissions cannot wait for each other.
            for held in sorted(each.key for each in plan.sources if isinstance(each, SourceModel)):
                registry.hold_version(connection, *held)
            return _to_fit(jobs.add(context, connection, queue, "fit", plan.tasks, claim, **columns))

    return idempotency.once(context, claim, create, partial(get_fit, context))


def get_fit(context: Context, fit_id: str) -> Fit:
    with context.engine.connect() as connection:
        return _to_fit(jobs.read(connection, "fit", fit_id))


def list_fits(context: Context, paging: Paging) -> Page[Fit]:
    return fetch_page(context.engine, jobs.newest_first("fit"), paging, _to_fit)


def cancel(context: Context, fit_id: str) -> Fit:
    return _to_fit(jobs.cancel(context, "fit", fit_id))


def delete(context: Context, fit_id: str) -> None:
    jobs.delete(context, "fit", fit_id)


def succeed(context: Context, fit_id: str, artifact: Artifact, card: dict[str, Any]) -> bool:
    """End the fit and add its version in one transaction. Returns whether a version has the artifact."""
    with context.engine.begin() as connection:
        if not jobs.succeed(connection, fit_id):
            # This may be a repeat of a commit whose reply was lost.
            using = sa.select(tables.versions.c.version).filter_by(fit_id=fit_id, artifact=artifact.key)
            return connection.scalar(using) is not None
        fit = _to_fit(jobs.read(connection, "fit", fit_id))
        warnings = fit.warnings + card["warnings"]
        card = card | {"warnings": warnings}
        version = registry.add_version(connection, fit.model, fit_id, artifact, card, promote=fit.promote)
        warnings = warnings + registry.promotion_warnings(connection, fit.model, version)
        connection.execute(
            tables.jobs.update().filter_by(id=fit_id).values(version=version, warnings=warnings)
        )
    return True


def _to_fit(row: sa.RowMapping) -> Fit:
    return Fit.model_validate({**row, **row["plan"]})
