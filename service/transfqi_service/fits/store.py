"""The fit's row: the one truth about its status. Each change of status is a conditional UPDATE."""

from typing import Any

import sqlalchemy as sa

from transfqi_service.context import Context
from transfqi_service.errors import ConflictError, NotFoundError
from transfqi_service.fits.planning import plan_fit
from transfqi_service.fits.queue import FitQueue
from transfqi_service.fits.schemas import Fit, FitRequest, Plan, Status
from transfqi_service.models import registry
from transfqi_service.models.artifacts import Artifact
from transfqi_service.paging import Page, Paging, fetch_page
from transfqi_service.tables import fit_datasets, fits, new_id, now, versions


def submit(context: Context, queue: FitQueue, request: FitRequest) -> Fit:
    plan, warnings = plan_fit(context, request)
    fit_id = new_id("fit")
    values = {"model": request.model, "status": "queued", "plan": plan.model_dump(), "warnings": warnings}
    used = {task.dataset for task in (plan.target, *plan.sources)}
    with context.engine.begin() as connection:
        connection.execute(fits.insert().values(id=fit_id, **values))
        try:
            connection.execute(
                fit_datasets.insert(), [{"fit_id": fit_id, "dataset_id": each} for each in used]
            )
        except sa.exc.IntegrityError:
            raise ConflictError("One of the fit's datasets has just been deleted.") from None
        queue.enqueue(connection, fit_id)
        return _read(connection, fit_id)


def get_fit(context: Context, fit_id: str) -> Fit:
    with context.engine.connect() as connection:
        return _read(connection, fit_id)


def list_fits(context: Context, paging: Paging) -> Page[Fit]:
    return fetch_page(
        context.engine, fits.select().order_by(fits.c.created_at.desc(), fits.c.id), paging, _to_fit
    )


def cancel(context: Context, fit_id: str) -> Fit:
    """The worker skips a cancelled fit, or kills it when it next reports progress."""
    _abandon(context, fit_id, "cancelled")
    fit = get_fit(context, fit_id)
    if fit.status != "cancelled":
        raise ConflictError(f"Fit {fit_id} has already {fit.status}.")
    return fit


def delete(context: Context, fit_id: str) -> None:
    with context.engine.begin() as connection:
        fit = _read(connection, fit_id)
        if fit.finished_at is None:
            raise ConflictError(f"Fit {fit_id} is {fit.status}. Wait for it or cancel it.")
        if connection.scalar(sa.select(versions.c.version).filter_by(fit_id=fit_id)):
            raise ConflictError(
                f"Fit {fit_id} made version {fit.version} of '{fit.model}'. Delete that first."
            )
        connection.execute(fits.delete().filter_by(id=fit_id))


def start(context: Context, fit_id: str) -> tuple[Plan, int] | None:
    """Mark the fit as running. Returns its plan and how often it has started, or None if it is over."""
    change = _unfinished(fit_id).values(status="running", started_at=now(), attempts=fits.c.attempts + 1)
    with context.engine.begin() as connection:
        row = connection.execute(change.returning(fits.c.plan, fits.c.attempts)).first()
    return None if row is None else (Plan.model_validate(row.plan), row.attempts)


def report_progress(context: Context, fit_id: str, fraction: float) -> bool:
    """Returns whether the fit is still wanted."""
    with context.engine.begin() as connection:
        return bool(connection.execute(_unfinished(fit_id).values(progress=fraction)).rowcount)


def succeed(context: Context, fit_id: str, artifact: Artifact, card: dict[str, Any]) -> bool:
    """End the fit and add its version in one transaction. Returns False if it had already ended.

    A job may run more than once, but only one run can get past the first statement.
    """
    with context.engine.begin() as connection:
        ending = _unfinished(fit_id).values(status="succeeded", progress=1.0, finished_at=now())
        if not connection.execute(ending).rowcount:
            return False
        fit = _read(connection, fit_id)
        warnings = fit.warnings + card["warnings"]
        card = card | {"warnings": warnings}
        version = registry.add_version(connection, fit.model, fit_id, artifact, card, promote=fit.promote)
        connection.execute(fits.update().filter_by(id=fit_id).values(version=version, warnings=warnings))
    return True


def fail(context: Context, fit_id: str, reason: str) -> None:
    _abandon(context, fit_id, "failed", reason)


def _abandon(context: Context, fit_id: str, status: Status, error: str | None = None) -> None:
    """End an unfinished fit without a version, which frees its datasets for deletion."""
    with context.engine.begin() as connection:
        if connection.execute(
            _unfinished(fit_id).values(status=status, error=error, finished_at=now())
        ).rowcount:
            connection.execute(fit_datasets.delete().filter_by(fit_id=fit_id))


def _unfinished(fit_id: str) -> sa.Update:
    return fits.update().where(fits.c.id == fit_id, fits.c.finished_at.is_(None))


def _read(connection: sa.Connection, fit_id: str) -> Fit:
    row = connection.execute(fits.select().filter_by(id=fit_id)).mappings().first()
    if row is None:
        raise NotFoundError(f"There is no fit {fit_id}.")
    return _to_fit(row)


def _to_fit(row: sa.RowMapping) -> Fit:
    return Fit.model_validate({**row, **row["plan"]})
