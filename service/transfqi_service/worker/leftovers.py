"""Removing the files of a fit that made no version. Its own process cannot, since a cancel kills it."""

import logging

import sqlalchemy as sa

from transfqi_service.infra.context import Context
from transfqi_service.infra.storage import StorageError
from transfqi_service.infra.tables import jobs, versions

logger = logging.getLogger(__name__)


def remove_leftovers(context: Context, job_id: str) -> None:
    """Once the job is over, delete each file or draft that is named after it, except its version's."""
    with context.engine.connect() as connection:
        # In this order, since a job that is over can gain no version.
        if connection.scalar(sa.select(jobs.c.id).filter_by(id=job_id, finished_at=None)):
            return
        kept = connection.scalar(sa.select(versions.c.artifact).filter_by(fit_id=job_id))
    try:
        for key in context.storage.keys_in("models"):
            if key.startswith(f"models/{job_id}.") and key != kept:
                context.storage.delete(key)
    except StorageError:  # To wait for the storage would hold up the queue.
        logger.warning("Job %s may have left a file in models/, whose name starts with its id.", job_id)
