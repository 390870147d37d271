"""Seeing one job through: a child process for each attempt, watched until it ends."""

import math
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from transfqi_service.infra.context import Context
from transfqi_service.infra.database import with_retries
from transfqi_service.jobs import store
from transfqi_service.worker import child, forking
from transfqi_service.worker.leftovers import remove_leftovers

MAX_CRASHES = 3
# Deaths of the worker count too, in case it is the job that keeps bringing the machine down.
MAX_STARTS = 10
PROGRESS_SECONDS = 0.2
# Between tries to start a process, for a passing shortage of memory or processes to end.
PAUSE_SECONDS = 1.0


@dataclass
class Shutdown:
    """When the worker must stop. Signal handlers set it, so it holds no lock."""

    deadline: float = math.inf

    def begin(self, seconds: float) -> None:
        self.deadline = min(self.deadline, time.monotonic() + seconds)

    @property
    def has_begun(self) -> bool:
        return self.deadline < math.inf


def run_job(context: Context, job_id: str, shutdown: Shutdown, is_ours: Callable[[], bool]) -> None:
    """Run until the job ends, another worker has it or the worker stops. Only a crash is retried."""
    crashes = 0
    while (
        not shutdown.has_begun
        and with_retries(is_ours)
        and (run := with_retries(partial(store.start, context, job_id)))
    ):
        if run.starts > MAX_STARTS:
            reason: str | None = f"The {run.kind} was interrupted {MAX_STARTS} times, and was given up."
        else:
            crashes += 1  # Or else the job is over or has moved, and what follows has no effect.
            reason = _attempt(context, run, shutdown, is_last=crashes == MAX_CRASHES)
        if reason:
            with_retries(partial(store.fail, context, run, reason))
        if shutdown.has_begun:
            with_retries(partial(store.put_back, context, run))
    with_retries(partial(remove_leftovers, context, job_id))


def _attempt(context: Context, run: store.Run, shutdown: Shutdown, *, is_last: bool) -> str | None:
    """Run the job's process once. Returns a reason if the job must not be tried again."""
    settings = context.settings
    try:
        process, progress = forking.start_job(settings, run)
    except OSError as error:
        if is_last:
            cause = error.strerror or error
            return (
                f"The worker could not start the {run.kind}'s process: {cause}. Check its TMPDIR and memory."
            )
        time.sleep(PAUSE_SECONDS)
        return None
    time_limit = time.monotonic() + settings.max_job_seconds
    try:
        while process.is_alive():
            if time.monotonic() > time_limit:
                return (
                    f"The {run.kind} took longer than the limit of {settings.max_job_seconds:g} seconds "
                    "(TRANSFQI_MAX_JOB_SECONDS)."
                )
            if time.monotonic() > shutdown.deadline:
                return None
            with suppress(sa.exc.OperationalError):  # The job goes on while the database is away.
                if not store.report_progress(context, run, progress.value):
                    return None
            process.join(PROGRESS_SECONDS)
    finally:
        process.kill()
        process.join()

    if process.exitcode == child.OVER_MEMORY_LIMIT:
        return (
            f"The {run.kind} needed more memory than the limit of {settings.max_job_bytes:,} bytes "
            "(TRANSFQI_MAX_JOB_BYTES). Try a smaller basis or fewer rows."
        )
    if not is_last:
        return None
    hint = "It may need more memory." if process.exitcode == -signal.SIGKILL else "See the worker's log."
    return (
        f"The {run.kind}'s process died {MAX_CRASHES} times, last with exit code {process.exitcode}. {hint}"
    )
