import pytest
from typer.testing import CliRunner

from transfqi_service.cli import app


@pytest.fixture(scope="session")
def transfqi(server):
    """Runs a command in this process, and checks its exit code."""

    def run(*arguments, code=0):
        environment = {"TRANSFQI_URL": server.url, "TRANSFQI_API_KEY": None}
        result = CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
