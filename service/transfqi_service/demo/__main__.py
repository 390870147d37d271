import signal
import sys
from typing import Annotated

import typer

from transfqi_service.demo import tour
from transfqi_service.demo.server import DemoError, temporary_service
from transfqi_service.infra.platforms import require_unix


def main(port: Annotated[int, typer.Option(min=1, max=65535, help="The port to serve on.")] = 8000) -> None:
    """Start the service, fit a policy to synthetic patients, show what transfer gains, and keep serving."""
    require_unix()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that `kill` cleans up as Ctrl+C does
    try:
        with temporary_service(port) as (http, wait):
            tour.run(http)
            print(f"Open {http.base_url} to try the service.")
            print(f"The report is at {http.base_url.join(tour.REPORT)}")
            print("Ctrl+C stops the demo and deletes all that was uploaded to it.", flush=True)
            wait()
    except DemoError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    typer.run(main)
