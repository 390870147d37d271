"""Child processes that never outlive their parent, even one killed with -9."""

import logging
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

RESTART_SECONDS = 1.0

logger = logging.getLogger(__name__)


def exit_with_parent() -> None:
    """End this process as soon as the one that started it through multiprocessing, if any, is gone."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def kept_running(target: Callable[[], None], name: str) -> Iterator[None]:
    """Run `target` in a process of its own during the block, and start it again whenever it dies."""
    stopping = threading.Event()

    def supervise() -> None:
        while not stopping.is_set():
            process = multiprocessing.get_context("spawn").Process(target=target, name=name)
            process.start()
            while process.is_alive() and not stopping.is_set():
                process.join(0.1)
            process.kill()
            process.join()
            if not stopping.wait(RESTART_SECONDS):
                logger.warning("The %s exited with code %s. Starting it again.", name, process.exitcode)

    supervisor = threading.Thread(target=supervise)
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()
