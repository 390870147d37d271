"""What happens inside a job's own process."""

import logging
import os
import resource
import signal
import sys
import threading
import time
import traceback
from ctypes import c_double
from functools import partial

from transfqi import DivergenceError, InputError
from transfqi_service.context import open_context
from transfqi_service.database import patiently
from transfqi_service.errors import ServiceError
from transfqi_service.evaluations.running import run_evaluation
from transfqi_service.fits.running import run_fit
from transfqi_service.jobs import store
from transfqi_service.jobs.schemas import Kind
from transfqi_service.monitoring.logs import log_as_json
from transfqi_service.processes import exit_with_parent
from transfqi_service.settings import Settings

# Recommendations come before jobs when both want a core.
NICENESS = 19
OVER_MEMORY_LIMIT = 86  # an exit code
MEMORY_POLL_SECONDS = 0.02
# Each does the work and records its success, or raises.
RUNNERS = {"fit": run_fit, "evaluation": run_evaluation}

logger = logging.getLogger(__name__)


def main(settings: Settings, run: store.Run, progress: c_double) -> None:
    """End the job as succeeded or failed. If the process dies first, the worker tries again."""
    os.nice(NICENESS)  # On Linux this covers only the threads that start after it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent()
    log_as_json()
    if settings.max_job_bytes:
        threading.Thread(target=_exit_above, args=(settings.max_job_bytes,), daemon=True).start()
    with open_context(settings, migrate=False) as context:
        try:
            patiently(partial(RUNNERS[run.kind], context, run, partial(setattr, progress, "value")))
        except Exception as error:
            patiently(partial(store.fail, context, run, _explain(run.kind, error)))


def _exit_above(max_bytes: int) -> None:
    """Watch resident memory. An rlimit would count address space, which BLAS and polars reserve lavishly."""
    unit = 1 if sys.platform == "darwin" else 1024
    while resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit <= max_bytes:
        time.sleep(MEMORY_POLL_SECONDS)
    os._exit(OVER_MEMORY_LIMIT)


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
