"""A throwaway `transfqi serve` for the demo."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

HOST = "127.0.0.1"
START_SECONDS = 120


class DemoError(Exception):
    """The demo cannot go on; the message tells the user why."""


@contextmanager
def temporary_service(port: int) -> Iterator[tuple[httpx.Client, Callable[[], None]]]:
    """Serve from a temporary folder. Yields a client, and a function that blocks while the service runs."""
    _require_free(port)
    # The user's own settings are left out, so that the demo can never write to a real database.
    environment = {
        name: value for name, value in os.environ.items() if not name.upper().startswith("TRANSFQI_")
    }
    with (
        tempfile.TemporaryDirectory(prefix="transfqi-demo-") as folder,
        httpx.Client(base_url=f"http://{HOST}:{port}", timeout=60, trust_env=False) as http,
        Path(folder, "service.log").open("w+") as log,
    ):
        process = subprocess.Popen(
            [sys.executable, "-m", "transfqi_service", "serve", "--host", HOST, "--port", str(port)],
            env=environment | {"TRANSFQI_HOME": str(Path(folder, "home"))},
            stdout=log,
            stderr=log,
        )

        def failure(what: str) -> DemoError:
            last_lines = Path(log.name).read_text().splitlines()[-20:]
            return DemoError("\n".join([f"The service {what}. Its log ends:", *last_lines]))

        def wait() -> None:
            if process.wait() != 0:
                raise failure("stopped")

        try:
            if not _becomes_ready(http, process):
                raise failure("did not start")
            yield http, wait
        finally:
            process.terminate()
            process.wait()


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise DemoError(
            f"Cannot serve on port {port}: {os.strerror(error.errno or 0).lower()}. "
            "Choose another with `make demo PORT=NUMBER` or `--port NUMBER`."
        ) from error


def _becomes_ready(http: httpx.Client, process: subprocess.Popen[bytes]) -> bool:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if http.get("/readyz").is_success:
                return True
        time.sleep(0.1)
    return False
