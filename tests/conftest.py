import pytest

from tests.servers import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One `transfqi serve` for all tests that neither stop it nor mind what else it holds."""
    with Server(tmp_path_factory.mktemp("home")) as running:
        yield running
