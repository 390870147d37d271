"""Keeping datasets, and handing them to fits as tasks."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import polars as pl
import sqlalchemy as sa

from transfqi import Transitions
from transfqi.data import overlap
from transfqi.data.study import Study, as_transitions
from transfqi.errors import InputError, some_of
from transfqi.io.names import respell
from transfqi_service.datasets.parquet import read_transitions, write_transitions
from transfqi_service.datasets.schemas import Dataset, TaskFacts
from transfqi_service.errors import ConflictError, NotFoundError
from transfqi_service.infra.context import Context
from transfqi_service.infra.tables import datasets, job_datasets, new_id, now
from transfqi_service.web import idempotency
from transfqi_service.web.paging import Page, Paging, fetch_page


def create_dataset(context: Context, study: Study, name: str | None, idempotency_key: str | None) -> Dataset:
    claim = idempotency.Claim.of(idempotency_key, "dataset", _content(study, name))
    create = partial(_keep, context, study, name, claim)
    return idempotency.once(context, claim, create, partial(get_dataset, context))


def _content(study: Study, name: str | None) -> Iterator[str]:
    """What was read, as text. The bytes sent would not do: a form's boundary changes at each retry."""
    yield json.dumps([name, study.summary.features, study.rows.columns]) + (study.summary.stage or "")
    for rows in study.rows.iter_slices():
        yield rows.write_csv(include_header=False)


def _cohort_facts(study: Study) -> dict[str, Any]:
    """Each cohort's `actions`, `transitions` and `episodes`, by its label."""
    by_cohort = study.rows.lazy().drop_nulls("cohort").group_by("cohort")
    facts = by_cohort.agg(
        actions=pl.col("action").unique().sort(), transitions=pl.len(), episodes=pl.n_unique("episode")
    )
    return {each.pop("cohort"): each for each in facts.sort("cohort").collect().to_dicts()}


def _keep(context: Context, study: Study, name: str | None, claim: idempotency.Claim | None) -> Dataset:
    summary, tasks = study.summary, _cohort_facts(study)
    record: dict[str, Any] = {"id": new_id("ds"), "name": name, "created_at": now()}
    # The file comes first, so that a dataset which can be seen can always be read.
    with context.storage.writing(_key(record["id"])) as file:
        write_transitions(file, study.rows, summary.features, summary.stage)
    try:
        with context.engine.begin() as connection:
            idempotency.record(connection, claim, record["id"])
            connection.execute(datasets.insert().values(**record, summary=summary.model_dump(), tasks=tasks))
    except (sa.exc.SQLAlchemyError, ConflictError) as error:
        # If the connection broke, the commit may have gone through, and then the file is needed.
        if not (isinstance(error, sa.exc.DBAPIError) and error.connection_invalidated):
            context.storage.delete(_key(record["id"]))
        raise
    return Dataset(**record, **summary.model_dump())


def get_dataset(context: Context, dataset_id: str) -> Dataset:
    return _to_dataset(_find(context, dataset_id))


def list_datasets(context: Context, paging: Paging) -> Page[Dataset]:
    newest_first = datasets.select().order_by(datasets.c.created_at.desc(), datasets.c.id)
    return fetch_page(context.engine, newest_first, paging, _to_dataset)


def delete_dataset(context: Context, dataset_id: str) -> None:
    _find(context, dataset_id)
    try:
        with context.engine.begin() as connection:
            connection.execute(datasets.delete().where(datasets.c.id == dataset_id))
    except sa.exc.IntegrityError:
        users = sa.select(job_datasets.c.job_id).where(job_datasets.c.dataset_id == dataset_id)
        with context.engine.connect() as connection:
            jobs = sorted(connection.scalars(users))
        raise ConflictError(
            f"Dataset {dataset_id!r} is in use by these fits or evaluations: {some_of(jobs)}. "
            "Cancel those that are unfinished, and delete the model versions that the others made."
        ) from None
    context.storage.delete(_key(dataset_id))


def cohorts_of(context: Context, dataset_id: str) -> list[str]:
    """The labels of the cohorts that have transitions, sorted."""
    return sorted(_find(context, dataset_id)["tasks"])


def describe_task(context: Context, dataset_id: str, cohort: str | None) -> TaskFacts:
    """The facts of one cohort, or with None of the whole dataset, from the database alone."""
    record = _find(context, dataset_id)
    summary, tasks = record["summary"], record["tasks"]
    if cohort is not None and cohort not in tasks:
        known = f"Its cohorts are {some_of(sorted(tasks))}." if tasks else "It was uploaded without cohorts."
        raise InputError(f"Dataset {dataset_id!r} has no transitions in cohort {cohort!r}. {known}")
    counts = summary if cohort is None else tasks[cohort]
    return TaskFacts(
        features={
            name: None if feature["missing"] == 1 else feature["type"]
            for name, feature in summary["profile"]["features"].items()
        },
        stage=summary.get("stage"),
        titles=summary.get("titles") or {},
        warnings=summary["warnings"],
        actions=counts["actions"],
        transitions=counts["transitions"],
        episodes=counts["episodes"],
    )


def shared_subjects(context: Context, tasks: Sequence[tuple[str, str | None]]) -> list[int]:
    """For each task after the first, how many of its subjects are in the first as well."""
    if len(tasks) < 2:
        return []
    subjects = {key: overlap.subjects_of(*_read(context, key)[:2]) for key in {key for key, _ in tasks}}
    numbered = {key: overlap.is_numbered(rows) for key, rows in subjects.items()}
    parts = [_in_cohort(subjects[key], cohort) for key, cohort in tasks]
    # The running number may be the file's or the cohort's.
    identify = [
        not (numbered[key] or overlap.is_numbered(part)) for (key, _), part in zip(tasks, parts, strict=True)
    ]
    return [
        overlap.count_shared(parts[0], part, ids_identify=identify[0] and identifies)
        for part, identifies in zip(parts[1:], identify[1:], strict=True)
    ]


def count_unended(context: Context, tasks: Sequence[tuple[str, str | None]]) -> list[int]:
    """For each task, the episodes that have no terminal transition."""
    counts = Counter[tuple[str, str | None]]()
    for key in {key for key, _ in tasks}:
        episodes = _read(context, key)[0].group_by("cohort", "episode").agg(pl.col("terminal").any())
        for cohort in episodes.filter(~pl.col("terminal"))["cohort"]:
            counts.update(dict.fromkeys([(key, cohort), (key, None)], 1))
    return [counts[task] for task in tasks]


def load_tasks(
    context: Context, tasks: Sequence[tuple[str, str | None]], like: Sequence[str] = ()
) -> list[Transitions]:
    """Each (dataset id, cohort or None) as the core takes it, named `ID` or `ID/COHORT`.

    Features are spelled as in `like`, or else as the first task spells them.
    """
    dataset_ids = {dataset_id for dataset_id, _ in tasks}
    files = {key: _read(context, key) for key in dataset_ids}
    _, target_features, _ = files[tasks[0][0]]
    loaded = []
    for dataset_id, cohort in tasks:
        rows, features, stage = files[dataset_id]
        respelled = respell(features, like or target_features)
        stage = stage and respelled[features.index(stage)]
        name = dataset_id if cohort is None else f"{dataset_id}/{cohort}"
        loaded.append(as_transitions(_in_cohort(rows, cohort), respelled, stage, name))
    return loaded


def _read(context: Context, dataset_id: str) -> tuple[pl.DataFrame, list[str], str | None]:
    return read_transitions(context.storage.read(_key(dataset_id)))


def _in_cohort(rows: pl.DataFrame, cohort: str | None) -> pl.DataFrame:
    return rows if cohort is None else rows.filter(pl.col("cohort") == cohort)


def _find(context: Context, dataset_id: str) -> sa.RowMapping:
    record = None
    if dataset_id.isprintable():  # PostgreSQL fails on a NUL instead of finding nothing.
        with context.engine.connect() as connection:
            record = (
                connection.execute(datasets.select().where(datasets.c.id == dataset_id)).mappings().first()
            )
    if record is None:
        raise NotFoundError(f"There is no dataset {dataset_id!r}.")
    return record


def _to_dataset(record: sa.RowMapping) -> Dataset:
    return Dataset(id=record["id"], name=record["name"], created_at=record["created_at"], **record["summary"])


def _key(dataset_id: str) -> str:
    return f"datasets/{dataset_id}.parquet"
