import asyncio
import json
from datetime import timedelta
from types import SimpleNamespace

import pytest

from transfqi_service.app import create_app
from transfqi_service.decisions import store
from transfqi_service.infra.context import open_context
from transfqi_service.infra.tables import decisions, now
from transfqi_service.settings import Settings

MODEL = SimpleNamespace(name="m", version=1, q=SimpleNamespace(features=["x"]))


@pytest.fixture
def context(tmp_path):
    settings = Settings(home=tmp_path, database_url=None, storage_url=None, decision_log_days=30)
    with open_context(settings) as opened:
        yield opened


def record(context, values):
    store.record(context, MODEL, [[value] for value in values], [{}] * len(values))


def logged(context):
    lines = b"".join(store.export(context, None, None, None)).splitlines()
    return [json.loads(line)["state"]["x"] for line in lines]


def test_an_export_comes_in_small_pieces_however_large_a_request_was(context, monkeypatch):
    monkeypatch.setattr(store, "BYTES_AT_A_TIME", 10_000)
    monkeypatch.setattr(store, "ROWS_AT_A_TIME", 7)
    record(context, range(5000))
    record(context, [5000])
    assert max(piece.count(b"\n") for piece in store.export(context, None, None, None)) < 1000
    assert logged(context) == list(range(5001))


def test_old_entries_are_pruned_without_any_request(context):
    record(context, [1, 2])
    with context.engine.begin() as connection:
        connection.execute(decisions.update().values(created_at=now() - timedelta(days=31)))
    record(context, [3])

    async def serve_idly(app):
        async with app.router.lifespan_context(app):
            for _ in range(1000):
                if logged(context) != [3]:
                    await asyncio.sleep(0.02)

    asyncio.run(serve_idly(create_app(context.settings)))
    assert logged(context) == [3]
