"""A job can run twice, or race a cancel. Only the first ending counts."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from transfqi_service.fits import store
from transfqi_service.fits.schemas import Plan
from transfqi_service.infra.context import open_context
from transfqi_service.infra.tables import jobs, new_id
from transfqi_service.jobs import store as job_store
from transfqi_service.jobs.schemas import Task
from transfqi_service.models import registry
from transfqi_service.models.artifacts import Artifact
from transfqi_service.settings import Settings
from transfqi_service.worker import attempts


@pytest.fixture
def context(tmp_path):
    with open_context(Settings(home=tmp_path, database_url=None, storage_url=None)) as opened:
        yield opened


def queued_fit(context):
    fit_id = new_id("fit")
    plan = Plan(target=Task(dataset="d", cohort=None, transitions=1), sources=[], settings={}, promote=False)
    with context.engine.begin() as connection:
        connection.execute(
            jobs.insert().values(id=fit_id, kind="fit", model="m", status="queued", plan=plan.model_dump())
        )
    return fit_id


def succeed(context, fit_id, key=None):
    return store.succeed(context, fit_id, Artifact(key or new_id("file"), "sha"), {"warnings": []})


def test_racing_runs_of_racing_fits_make_one_version_each(context):
    runs = [fit_id for fit_id in (queued_fit(context) for _ in range(4)) for _ in range(3)]
    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(lambda fit_id: succeed(context, fit_id), runs)) == 4
    model = registry.get_model(context, "m")
    assert (model.versions, model.aliases) == ([1, 2, 3, 4], {"live": 1})


def test_a_cancelled_fit_stays_cancelled(context):
    fit_id = queued_fit(context)
    run = job_store.start(context, fit_id)
    store.cancel(context, fit_id)
    assert not succeed(context, fit_id)
    job_store.fail(context, run, "too late")
    assert job_store.start(context, fit_id) is None
    assert store.get_fit(context, fit_id).status == "cancelled"


def test_a_success_repeated_after_a_lost_reply_keeps_its_artifact(context):
    fit_id = queued_fit(context)
    assert [succeed(context, fit_id, key) for key in ("first", "first", "second")] == [True, True, False]
    assert registry.get_model(context, "m").versions == [1]


def test_a_superseded_run_has_no_say(context):
    fit_id = queued_fit(context)
    old, new = (job_store.start(context, fit_id) for _ in range(2))
    assert not job_store.report_progress(context, old, 0.5)
    job_store.put_back(context, old)
    job_store.fail(context, old, "too slow")
    assert job_store.report_progress(context, new, 0.5)
    assert store.get_fit(context, fit_id).status == "running"


def test_progress_shows_while_running(context):
    fit_id = queued_fit(context)
    assert job_store.report_progress(context, job_store.start(context, fit_id), 0.25)
    fit = store.get_fit(context, fit_id)
    assert (fit.status, fit.progress) == ("running", 0.25)


def test_a_fit_that_keeps_being_interrupted_is_given_up(context):
    fit_id = queued_fit(context)
    for _ in range(attempts.MAX_STARTS):
        job_store.start(context, fit_id)
    attempts.run_job(context, fit_id, attempts.Shutdown(), is_ours=lambda: True)
    assert "interrupted 10 times" in store.get_fit(context, fit_id).error
