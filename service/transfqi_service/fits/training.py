"""What happens inside a fit's own process: load the tasks, fit, and store the result."""

import logging
import os
import signal
import traceback
from collections.abc import Callable
from ctypes import c_double
from typing import Any

from transfqi import DivergenceError, InputError, QModel, TransferFQI
from transfqi_service.context import Context, open_context
from transfqi_service.datasets.store import load_tasks
from transfqi_service.errors import ServiceError
from transfqi_service.fits import store
from transfqi_service.fits.schemas import Plan
from transfqi_service.models import artifacts
from transfqi_service.processes import exit_with_parent
from transfqi_service.settings import Settings

# Recommendations come before fits when both want a core.
NICENESS = 10

logger = logging.getLogger(__name__)


def main(settings: Settings, fit_id: str, plan: Plan, progress: c_double) -> None:
    """End the fit as succeeded or failed. If the process dies first, the worker tries again."""
    exit_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(NICENESS)
    with open_context(settings, migrate=False) as context:
        try:
            model, card = train(context, plan, lambda fraction: setattr(progress, "value", fraction))
            artifact = artifacts.save(context.storage, model)
        except Exception as error:
            store.fail(context, fit_id, _explain(error))
            return
        if not store.succeed(context, fit_id, artifact, card):
            context.storage.delete(artifact.key)


def train(context: Context, plan: Plan, progress: Callable[[float], None]) -> tuple[QModel, dict[str, Any]]:
    """The fitted model and its card."""
    tasks = [(task.dataset, task.cohort) for task in (plan.target, *plan.sources)]
    target, *sources = load_tasks(context, tasks)
    fit = TransferFQI(**plan.settings).fit(target, sources, progress=progress)
    model = fit.model_
    return model, fit.report_ | {
        "features": model.features,
        "categories": model.categories,
        "actions": model.actions,
        "data": plan.model_dump(include={"target", "sources"}),
        "settings": plan.settings,
        "warnings": fit.warnings_,
    }


def _explain(error: Exception) -> str:
    if isinstance(error, InputError | DivergenceError | ServiceError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The fit ran out of memory. Try a smaller basis."
    if isinstance(error, OSError):
        return f"The storage failed: {error.strerror or type(error).__name__}."
    # Another library's message may quote the data, so only the type and the place are kept.
    kind = type(error).__name__
    logger.error("A fit raised %s at:\n%s", kind, "".join(traceback.format_tb(error.__traceback__)))
    return f"The fit failed unexpectedly with {kind}. The worker's log shows where."
