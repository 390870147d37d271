"""Keeping the decision log to `decision_log_days`, for as long as the API runs."""

import logging
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import sqlalchemy as sa
from fastapi import FastAPI

from transfqi_service.decisions import store
from transfqi_service.infra.context import Context

ROUND_SECONDS = 600  # little beside a retention of days
PAUSE_SECONDS = 0.1  # SQLite's longest sleep between tries for a lock, so that waiting writers get their turn

logger = logging.getLogger(__name__)


@asynccontextmanager
async def pruning(app: FastAPI) -> AsyncIterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=_prune_until, args=(app.state.context, stop), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()


def _prune_until(context: Context, stop: threading.Event) -> None:
    while (days := context.settings.decision_log_days) and not stop.is_set():
        deleted = 0
        try:
            deleted = store.prune(context, days)
        except sa.exc.SQLAlchemyError as error:
            logger.warning(
                "Pruning the decision log failed with %s, and is tried again.", type(error).__name__
            )
        stop.wait(PAUSE_SECONDS if deleted else ROUND_SECONDS)
