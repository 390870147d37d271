import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from transfqi_service.infra import database, tables
from transfqi_service.infra.storage import Storage


def test_the_migrations_build_the_tables_that_the_code_uses(tmp_path):
    engine = database.connect(f"sqlite:///{tmp_path}/state.db")
    database.migrate(engine)
    database.migrate(engine)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
    engine.dispose()


@pytest.mark.parametrize("scheme", ["file", "memory"])
def test_an_interrupted_write_leaves_the_old_file(tmp_path, scheme):
    storage = Storage(f"{scheme}://{tmp_path}")
    storage.write("folder/key", b"old")

    def interrupted():
        with storage.writing("folder/key") as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert storage.read("folder/key") == b"old"
    assert not list(tmp_path.rglob("*.part"))
    storage.delete("folder/key")
    with pytest.raises(FileNotFoundError):
        storage.read("folder/key")
