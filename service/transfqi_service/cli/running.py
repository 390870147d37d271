"""Commands that run the service."""

import math
from typing import Annotated

import typer


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    no_worker: Annotated[bool, typer.Option("--no-worker", help="Leave jobs to `transfqi worker`.")] = False,
) -> None:
    """Run the API and one worker. State lives under TRANSFQI_HOME (default: ~/.transfqi)."""
    import uvicorn

    from transfqi_service.auth.hosts import check_host
    from transfqi_service.cli import serving
    from transfqi_service.monitoring.logs import log_as_json
    from transfqi_service.settings import Settings

    _check_state()
    settings = Settings()
    try:
        check_host(settings, host)
    except ValueError as error:
        typer.echo(f"Cannot start: {error}", err=True)
        raise typer.Exit(1) from None
    log_as_json()
    config = uvicorn.Config(
        "transfqi_service.app:create_app",
        factory=True,
        host=host,
        port=port,
        access_log=False,
        log_config=None,
        timeout_graceful_shutdown=math.ceil(settings.drain_seconds),
    )
    if not serving.run(config, settings, None if no_worker else _work):
        raise typer.Exit(1)


def worker() -> None:
    """Run fits and evaluations for an API that shares TRANSFQI_DATABASE_URL and TRANSFQI_STORAGE_URL."""
    _check_state()
    typer.echo("Waiting for jobs. Press Ctrl+C to stop.", err=True)
    _work()


def _work() -> None:
    from transfqi_service.monitoring.logs import log_as_json
    from transfqi_service.settings import Settings
    from transfqi_service.worker.main import work

    log_as_json()
    work(Settings())


def _check_state() -> None:
    """Open the database and storage once, so that a wrong setting is one line and not a traceback."""
    from alembic.util import CommandError
    from sqlalchemy.exc import SQLAlchemyError

    from transfqi_service.infra.context import open_context
    from transfqi_service.settings import Settings

    try:
        with open_context(Settings()):
            return
    except CommandError:
        reason = "the database was last used by a newer release of transfqi"
    except (SQLAlchemyError, OSError, ImportError, ValueError) as error:
        reason = str(error).partition("\n")[0]
    typer.echo(f"Cannot start: {reason}", err=True)
    typer.echo("Check TRANSFQI_HOME, TRANSFQI_DATABASE_URL and TRANSFQI_STORAGE_URL.", err=True)
    raise typer.Exit(1)
