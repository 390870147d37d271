"""The worker: takes jobs from the queue, one at a time, and runs each in a child process.

It has no shutdown procedure. However it stops, DBOS hands it the interrupted job at its next start.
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
from transfqi_service.jobs import child, queue, store
from transfqi_service.processes import exit_with_parent
from transfqi_service.settings import Settings

MAX_CRASHES = 3
# Restarts of the service count too, in case it is the job that keeps bringing the machine down.
MAX_STARTS = 10
POLL_SECONDS = 0.05
PROGRESS_SECONDS = 0.2

logger = logging.getLogger(__name__)
# Forking from a server that has done the imports starts a job in milliseconds rather than seconds.
children = multiprocessing.get_context("forkserver")


def work(settings: Settings) -> None:
    """Run jobs until this process is ended."""
    exit_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    children.set_forkserver_preload(["transfqi_service.cli", child.__name__])
    multiprocessing.forkserver.ensure_running()
    with open_context(settings) as context, (settings.home / "worker.lock").open("w") as lock:
        # A second worker would take the first one's running job for an interrupted one, so it stands by.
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
    def job(job_id: str) -> None:
        while True:
            try:
                return run_job(context, job_id)
            except (sa.exc.OperationalError, OSError, EOFError) as error:
                # Giving up would leave the job running for ever, with no job behind it.
                logger.warning("Job %s was interrupted by %s. Trying again.", job_id, type(error).__name__)
                time.sleep(1)

    DBOS.launch()
    DBOS.register_queue(queue.QUEUE, worker_concurrency=1, polling_interval_sec=POLL_SECONDS)


def run_job(context: Context, job_id: str) -> None:
    """See a job through to its end. Only a crash is retried: an error in the data would just recur."""
    crashes = 0
    while run := store.start(context, job_id):
        if run.starts > MAX_STARTS:
            reason = f"The {run.kind} was interrupted {MAX_STARTS} times, and was given up."
            store.fail(context, job_id, reason)
            return
        exit_code = _run_child(context, run)
        # If the child ended the job, or it was cancelled, neither `fail` nor `start` has any effect.
        crashes += 1
        if crashes == MAX_CRASHES:
            reason = f"The {run.kind}'s process died {MAX_CRASHES} times, last with exit code {exit_code}."
            hint = "It may need more memory." if exit_code == -signal.SIGKILL else "See the worker's log."
            store.fail(context, job_id, f"{reason} {hint}")


def _run_child(context: Context, run: store.Run) -> int | None:
    """Run the job's process until it exits or the job is cancelled, passing on its progress."""
    progress = children.RawValue(c_double, 0.0)
    process = children.Process(target=child.main, args=(context.settings, run, progress))
    process.start()
    try:
        while process.is_alive() and store.report_progress(context, run.job_id, progress.value):
            process.join(PROGRESS_SECONDS)
    finally:
        process.kill()
        process.join()
    return process.exitcode
