"""Throwaway PostgreSQL databases, on the server whose admin URL is TRANSFQI_TEST_POSTGRES."""

import os
import uuid
from contextlib import ExitStack, contextmanager
from functools import cache

import sqlalchemy as sa

ADMIN_URL = os.environ.get("TRANSFQI_TEST_POSTGRES")

until_session_ends = ExitStack()


def administer(statement):
    engine = sa.create_engine(ADMIN_URL, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql(statement)


@contextmanager
def fresh_database():
    name = f"transfqi_test_{uuid.uuid4().hex}"
    administer(f"CREATE DATABASE {name}")
    try:
        yield sa.make_url(ADMIN_URL).set(database=name).render_as_string(hide_password=False)
    finally:
        administer(f"DROP DATABASE {name} WITH (FORCE)")


@cache
def database_of(home):
    """The database that everything with this home shares. Empty, for SQLite, without a server."""
    return until_session_ends.enter_context(fresh_database()) if ADMIN_URL else ""
