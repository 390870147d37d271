"""An evaluation's work: load the version and the log, and store the report."""

from collections.abc import Callable

from transfqi import evaluate_model
from transfqi_service.datasets.store import load_tasks
from transfqi_service.evaluations import store
from transfqi_service.evaluations.planning import fitted_tasks
from transfqi_service.evaluations.schemas import Plan
from transfqi_service.infra.context import Context
from transfqi_service.infra.database import with_retries
from transfqi_service.jobs.store import Run
from transfqi_service.models import artifacts, registry


def run_evaluation(context: Context, run: Run, progress: Callable[[float], None]) -> None:
    plan = Plan.model_validate(run.plan)
    name, version, artifact = registry.resolve(context, f"{run.model}:{run.version}")
    target = fitted_tasks(registry.get_card(context, name, version))[0]
    # Behind the version's target, the log's features are spelled as the model spells them.
    log = load_tasks(context, [target.key, plan.dataset.key])[1]
    model, other = artifacts.load(context.storage, artifact), None
    if plan.against:
        other = artifacts.load(context.storage, registry.resolve(context, plan.against)[2])
    report = evaluate_model(model, log, against=other, seed=plan.seed, progress=progress)
    with_retries(lambda: store.succeed(context, run.job_id, report))
