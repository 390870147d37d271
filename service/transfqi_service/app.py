"""The HTTP application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from transfqi_service import problems
from transfqi_service.context import open_context
from transfqi_service.datasets import routes as datasets
from transfqi_service.settings import Settings


def create_app(settings: Settings | None = None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with open_context(settings or Settings()) as context:
            app.state.context = context
            yield

    app = FastAPI(
        title="transfqi", version=version("transfqi"), lifespan=lifespan, responses=problems.RESPONSES
    )
    problems.install(app)
    app.include_router(datasets.router)
    return app
