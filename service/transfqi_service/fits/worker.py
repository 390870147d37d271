"""The worker: takes fits from the queue, one at a time, and runs each in a child process.

It has no shutdown procedure. However it stops, DBOS hands it the interrupted fit at its next start.
"""

import fcntl
import logging
import multiprocessing
import multiprocessing.forkserver
import signal
import time
from ctypes import c_double

import sqlalchemy as sa
from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer

from transfqi_service.context import Context, open_context
from transfqi_service.fits import queue, store, training
from transfqi_service.fits.schemas import Plan
from transfqi_service.processes import exit_with_parent
from transfqi_service.settings import Settings

MAX_CRASHES = 3
# Restarts of the service count too, in case it is the fit that keeps bringing the machine down.
MAX_STARTS = 10
POLL_SECONDS = 0.05
PROGRESS_SECONDS = 0.2

logger = logging.getLogger(__name__)
# Forking from a server that has done the imports starts a fit in milliseconds rather than seconds.
children = multiprocessing.get_context("forkserver")


def work(settings: Settings) -> None:
    """Run fits until this process is ended."""
    exit_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    children.set_forkserver_preload(["transfqi_service.cli", training.__name__])
    multiprocessing.forkserver.ensure_running()
    with open_context(settings) as context, (settings.home / "worker.lock").open("w") as lock:
        # A second worker would take the first one's running fit for an interrupted one, so it stands by.
        fcntl.flock(lock, fcntl.LOCK_EX)
        _listen(context)
        while True:
            signal.pause()


def _listen(context: Context) -> None:
    config = DBOSConfig(
        name=queue.APPLICATION,
        application_version=queue.APPLICATION_VERSION,
        executor_id="worker",
        system_database_url=queue.url_of(context.engine),
        serializer=DBOSPortableJSONSerializer(),
        log_level="WARNING",
    )
    DBOS(config=config)

    @DBOS.workflow(name=queue.WORKFLOW)
    def fit(fit_id: str) -> None:
        while True:
            try:
                return run_fit(context, fit_id)
            except (sa.exc.OperationalError, OSError, EOFError) as error:
                # Giving up would leave the fit running for ever, with no job behind it.
                logger.warning("Fit %s was interrupted by %s. Trying again.", fit_id, type(error).__name__)
                time.sleep(1)

    DBOS.launch()
    DBOS.register_queue(queue.QUEUE, worker_concurrency=1, polling_interval_sec=POLL_SECONDS)


def run_fit(context: Context, fit_id: str) -> None:
    """See a fit through to its end. Only a crash is retried: an error in the data would just recur."""
    crashes = 0
    while started := store.start(context, fit_id):
        plan, starts = started
        if starts > MAX_STARTS:
            store.fail(context, fit_id, f"The fit was interrupted {MAX_STARTS} times, and was given up.")
            return
        exit_code = _run_child(context, fit_id, plan)
        # If the child ended the fit, or it was cancelled, neither `fail` nor `start` has any effect.
        crashes += 1
        if crashes == MAX_CRASHES:
            reason = f"The fit's process died {MAX_CRASHES} times, last with exit code {exit_code}."
            hint = "It may need more memory." if exit_code == -signal.SIGKILL else "See the worker's log."
            store.fail(context, fit_id, f"{reason} {hint}")


def _run_child(context: Context, fit_id: str, plan: Plan) -> int | None:
    """Run the fit's process until it exits or the fit is cancelled, passing on its progress."""
    progress = children.RawValue(c_double, 0.0)
    child = children.Process(target=training.main, args=(context.settings, fit_id, plan, progress))
    child.start()
    try:
        while child.is_alive() and store.report_progress(context, fit_id, progress.value):
            child.join(PROGRESS_SECONDS)
    finally:
        child.kill()
        child.join()
    return child.exitcode
