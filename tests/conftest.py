import os

import pytest

from tests import databases
from tests.servers import Server

# Tests run side by side on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_sessionfinish():
    databases.until_session_ends.close()


@pytest.fixture
def postgres_url():
    """An empty PostgreSQL database."""
    if not databases.ADMIN_URL:
        pytest.skip("TRANSFQI_TEST_POSTGRES does not name a PostgreSQL server")
    with databases.fresh_database() as url:
        yield url


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One `transfqi serve` for all tests that neither stop it nor mind what else it holds."""
    with Server(tmp_path_factory.mktemp("home")) as running:
        yield running
