"""Finding and steering the processes that a `transfqi` command has started."""

import os
import signal
import subprocess
from contextlib import suppress

from tests.servers import wait_until


def _table():
    columns = ["-o", "pid=", "-o", "ppid=", "-o", "pgid=", "-o", "nice=", "-o", "stat="]
    rows = map(str.split, subprocess.check_output(["ps", "-A", *columns], text=True).splitlines())
    return {int(pid): rest for pid, *rest in rows}


def processes(command):
    """The live processes that the command started: pid -> (parent, niceness)."""
    return {
        pid: (int(parent), int(nice))
        for pid, (parent, group, nice, state) in _table().items()
        if int(group) == command.process.pid and not state.startswith("Z")
    }


def fit_processes(command):
    return {pid for pid, (_, nice) in processes(command).items() if nice == 19}


def unstall(pid):
    """Make a fit that waits on a stalled dataset open the file anew, now that it is back."""
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: _table().get(pid, "T")[-1][0] in "TZ")
        os.kill(pid, signal.SIGCONT)
