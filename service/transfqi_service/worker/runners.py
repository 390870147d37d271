"""Running a job of either kind to its end, and putting a failure into words."""

import logging
import traceback
from collections.abc import Callable
from functools import partial

from transfqi import DivergenceError, InputError
from transfqi_service.errors import ServiceError
from transfqi_service.evaluations.running import run_evaluation
from transfqi_service.fits.running import run_fit
from transfqi_service.infra.context import Context
from transfqi_service.infra.database import with_retries
from transfqi_service.jobs import store
from transfqi_service.jobs.schemas import Kind

# Each does the work and records its success, or raises.
RUNNERS = {"fit": run_fit, "evaluation": run_evaluation}

logger = logging.getLogger(__name__)


def run_to_end(context: Context, run: store.Run, progress: Callable[[float], None]) -> None:
    try:
        with_retries(partial(RUNNERS[run.kind], context, run, progress))
    except Exception as error:
        with_retries(partial(store.fail, context, run, _explain(run.kind, error)))


def _explain(kind: Kind, error: Exception) -> str:
    if isinstance(error, InputError | DivergenceError | ServiceError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"The {kind} ran out of memory. Try a smaller basis or fewer rows."
    if isinstance(error, OSError):
        return f"The storage failed: {error.strerror or type(error).__name__}."
    # Another library's message may quote the data, so only the type and the place are kept.
    name = type(error).__name__
    logger.error("A job raised %s at:\n%s", name, "".join(traceback.format_tb(error.__traceback__)))
    return f"The {kind} failed unexpectedly with {name}. The worker's log shows where."
