"""Where the service can run."""

import sys


def require_unix() -> None:
    """Workers need fork, file locks and Unix signals. Call this before importing what uses them."""
    if sys.platform == "win32":
        sys.exit("Cannot start: on Windows, run the service in its container. See docs/deployment.md#docker.")
