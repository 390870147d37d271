"""What happens inside a job's own process."""

import logging
import os
import signal
import traceback
from ctypes import c_double

import sqlalchemy as sa

from transfqi import DivergenceError, InputError
from transfqi_service.context import open_context
from transfqi_service.errors import ServiceError
from transfqi_service.evaluations.running import run_evaluation
from transfqi_service.fits.running import run_fit
from transfqi_service.jobs import store
from transfqi_service.jobs.schemas import Kind
from transfqi_service.processes import exit_with_parent
from transfqi_service.settings import Settings

# Recommendations come before jobs when both want a core.
NICENESS = 10
# Each does the work and records its success, or raises.
RUNNERS = {"fit": run_fit, "evaluation": run_evaluation}

logger = logging.getLogger(__name__)


def main(settings: Settings, run: store.Run, progress: c_double) -> None:
    """End the job as succeeded or failed. If the process dies first, the worker tries again."""
    exit_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(NICENESS)
    with open_context(settings, migrate=False) as context:
        try:
            RUNNERS[run.kind](context, run, lambda fraction: setattr(progress, "value", fraction))
        except sa.exc.OperationalError:
            raise  # The database is away, which is no fault of the job's.
        except Exception as error:
            store.fail(context, run.job_id, _explain(run.kind, error))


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
