"""Writing and exporting the decision log."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import orjson
import sqlalchemy as sa

from transfqi_service.infra.context import Context
from transfqi_service.infra.tables import decisions
from transfqi_service.models.cache import ServedModel
from transfqi_service.monitoring.logs import request_id

REQUESTS_AT_A_TIME = 100


def record(
    context: Context, model: ServedModel, states: Sequence[Any], answers: list[dict[str, Any]]
) -> None:
    """Store one answer for each state. This comes before the reply, so no advice goes unrecorded."""
    named = (
        state if isinstance(state, dict) else dict(zip(model.q.features, state, strict=True))
        for state in states
    )
    entries = [{"state": state, **answer} for state, answer in zip(named, answers, strict=True)]
    row = {"request_id": request_id.get() or "", "model": model.name, "version": model.version}
    with context.engine.begin() as connection:
        # Through orjson, which writes NaN as null; PostgreSQL would refuse it.
        connection.execute(decisions.insert().values(**row, entries=orjson.loads(orjson.dumps(entries))))


def export(
    context: Context, model: str | None, since: datetime | None, until: datetime | None
) -> Iterator[bytes]:
    """JSON Lines, oldest first. The first batch is read at once, so that a failure is still a clear reply."""
    query = decisions.select().order_by(decisions.c.id).limit(REQUESTS_AT_A_TIME)
    if model is not None:
        query = query.filter_by(model=model)
    if since is not None:
        query = query.where(decisions.c.created_at >= since.astimezone(UTC))
    if until is not None:
        query = query.where(decisions.c.created_at < until.astimezone(UTC))

    def batch(after: int) -> Sequence[sa.RowMapping]:
        with context.engine.connect() as connection:
            return connection.execute(query.where(decisions.c.id > after)).mappings().all()

    def lines(rows: Sequence[sa.RowMapping]) -> Iterator[bytes]:
        while rows:
            yield b"".join(_line(row, entry) for row in rows for entry in row["entries"])
            rows = batch(rows[-1]["id"])

    return lines(batch(0))


def _line(row: sa.RowMapping, entry: dict[str, Any]) -> bytes:
    about = {"time": row["created_at"], **{name: row[name] for name in ("request_id", "model", "version")}}
    return orjson.dumps(about | entry, option=orjson.OPT_APPEND_NEWLINE)
