"""What the service's logic works with: settings, a database and files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, Request

from transfqi_service.infra import database
from transfqi_service.infra.storage import Storage
from transfqi_service.settings import Settings


@dataclass(frozen=True)
class Context:
    settings: Settings
    engine: sa.Engine
    storage: Storage


@contextmanager
def open_context(settings: Settings, *, migrate: bool = True) -> Iterator[Context]:
    """Connect to the state that `settings` names, creating it if it is new."""
    settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
    default_database = sa.URL.create("sqlite", database=str(settings.home / "transfqi.db"))
    engine = database.connect(settings.database_url or default_database)
    try:
        if migrate:
            database.migrate(engine)
        yield Context(settings, engine, Storage(settings.storage_url or str(settings.home / "files")))
    finally:
        engine.dispose()


async def _context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


ContextDep = Annotated[Context, Depends(_context_of)]
