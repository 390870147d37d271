"""The HTTP application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.responses import RedirectResponse

from transfqi_service import health, problems
from transfqi_service.context import open_context
from transfqi_service.datasets import routes as datasets
from transfqi_service.evaluations import routes as evaluations
from transfqi_service.fits import routes as fits
from transfqi_service.jobs.queue import JobQueue
from transfqi_service.models import routes as models
from transfqi_service.models.cache import ModelCache
from transfqi_service.models.registry import NOTICE
from transfqi_service.recommendations import routes as recommendations
from transfqi_service.settings import Settings

DESCRIPTION = f"""Learn a treatment policy from a small target log, helped by large source logs.

Upload logs to `/datasets`, start a fit at `/fits`, then ask `/q-values` or `/action`.
The examples work in that order, once `DATASET_ID` is replaced by the upload's id.

**{NOTICE}**"""


def create_app(settings: Settings | None = None) -> FastAPI:
    """The API alone. Jobs that it accepts wait until a worker runs."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with open_context(settings or Settings()) as context:
            app.state.context = context
            app.state.queue = JobQueue(context.engine)
            app.state.models = ModelCache(context)
            yield

    app = FastAPI(
        title="transfqi",
        version=version("transfqi"),
        description=DESCRIPTION,
        lifespan=lifespan,
        responses=problems.RESPONSES,
        generate_unique_id_function=lambda route: route.name,
        openapi_tags=[
            {"name": name}
            for name in ("datasets", "fits", "models", "evaluations", "recommendations", "health")
        ],
        redoc_url=None,
    )
    problems.install(app)
    # Routes are tried in order, so the busiest come first.
    for routes in (recommendations, health, datasets, fits, models, evaluations):
        app.include_router(routes.router)
    app.add_route("/", lambda request: RedirectResponse("docs"), include_in_schema=False)
    return app
