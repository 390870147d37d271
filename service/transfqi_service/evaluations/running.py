"""An evaluation's work: load the version and the log, and store the report."""

from collections.abc import Callable

from transfqi import evaluate_model
from transfqi_service.datasets.store import load_tasks
from transfqi_service.evaluations import store
from transfqi_service.evaluations.schemas import Plan
from transfqi_service.infra.context import Context
from transfqi_service.infra.database import with_retries
from transfqi_service.jobs.store import Run
from transfqi_service.models import registry


def run_evaluation(context: Context, run: Run, progress: Callable[[float], None]) -> None:
    plan = Plan.model_validate(run.plan)
    model = registry.load(context, f"{run.model}:{run.version}")
    other = registry.load(context, plan.against) if plan.against else None
    (log,) = load_tasks(context, [plan.dataset.key], model.features)
    report = evaluate_model(model, log, against=other, seed=plan.seed, progress=progress)
    with_retries(lambda: store.succeed(context, run.job_id, report))
