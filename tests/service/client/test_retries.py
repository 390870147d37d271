"""The client against a local server that fails as it is told to."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from tests.servers import free_port
from transfqi_service.client import Client, ClientError, JobError, _connection

HANG_UP = None


def reply(status, body=None, retry_after=None):
    return status, b"<html>" if body is None else json.dumps(body).encode(), retry_after


class Scripted(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.headers, body))
        if (answer := self.server.script.pop(0)) is not HANG_UP:
            status, content, retry_after = answer
            self.send_response(status)
            if retry_after:
                self.send_header("Retry-After", retry_after)
            self.end_headers()
            self.wfile.write(content)

    def do_GET(self):
        self.do_POST()

    def log_message(self, *message):
        pass


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(_connection, "time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def mock(monkeypatch, pauses):
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.requests = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("TRANSFQI_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("TRANSFQI_API_KEY", "secret")
        with Client(retries=5) as server.client:
            yield server
        server.shutdown()


@pytest.mark.parametrize("is_pipe", [False, True])
def test_an_upload_is_repeated_whole_under_one_key(mock, pauses, tmp_path, is_pipe):
    path, content = tmp_path / "log.csv", b"a,b\n1,2\n"
    if is_pipe:
        os.mkfifo(path)
        threading.Thread(target=path.write_bytes, args=(content,), daemon=True).start()
    else:
        path.write_bytes(content)
    mock.script = [HANG_UP, reply(502), reply(503), reply(504), reply(429, retry_after="7")]
    mock.script.append(reply(201, {"id": "d"}))
    assert mock.client.upload(path) == {"id": "d"}
    assert [content in body for _, body in mock.requests] == [True] * 6
    (key,) = {headers["Idempotency-Key"] for headers, _ in mock.requests}
    assert key
    assert {headers["Authorization"] for headers, _ in mock.requests} == {"Bearer secret"}
    assert all(most / 2 <= pause <= most for pause, most in zip(pauses[:4], (0.25, 0.5, 1, 2), strict=True))
    assert pauses[4:] == [7]


def test_each_job_has_a_key_of_its_own(mock):
    mock.script = [HANG_UP, reply(202, {})] * 2
    mock.client.fit("m", "d", gamma=0.5, wait=False)
    mock.client.evaluate("m", "d", wait=False)
    first, second, third, fourth = (headers["Idempotency-Key"] for headers, _ in mock.requests)
    assert first == second != third == fourth


@pytest.mark.parametrize(
    ("answer", "tries", "message"),
    [
        (reply(503, {"detail": "The database is away."}), 6, "^The database is away.$"),
        (reply(502), 6, "answered 502 Bad Gateway"),
        (reply(429, {"detail": "Full."}, retry_after="3600"), 1, "Full"),
        (reply(422, {"detail": "Wrong."}), 1, "Wrong"),
        (reply(500, ["odd"]), 1, "answered 500"),
        (reply(302), 1, "answered 302"),
        (reply(200), 1, "did not answer as transfqi does"),
    ],
)
def test_tries_are_bounded(mock, answer, tries, message):
    mock.script = [answer] * 10
    with pytest.raises(ClientError, match=message) as failed:
        mock.client.models()
    assert (len(mock.requests), failed.value.status) == (tries, answer[0])


def test_a_wait_that_ends_badly_names_the_job(mock):
    mock.script = [reply(200, {"id": "f1", "status": "cancelled"}), *[HANG_UP] * 6]
    with pytest.raises(JobError, match="fit f1 was cancelled"):
        mock.client.wait({"id": "f1"})
    with pytest.raises(ClientError, match="fit f1 could not be followed: No answer"):
        mock.client.wait({"id": "f1"})


def test_errors_show_no_secret(pauses):
    with pytest.raises(ClientError) as failed, Client(f"http://me:secret@127.0.0.1:{free_port()}") as client:
        client.models()
    assert (failed.value.status, len(pauses)) == (None, 4)
    assert "secret" not in str(failed.value)
    with pytest.raises(ValueError, match=r"^The API key must be printable ASCII\.$"):
        Client(api_key="sec\nret")


def test_a_local_service_is_not_reached_through_a_proxy(mock, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    mock.script = [reply(200, {"items": [], "total": 0})]
    with Client() as client:
        assert client.models() == []
