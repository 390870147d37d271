"""Store a small synthetic home for this release: python -m tests.service.storage.make_home

Every later release must open it, so never run this for a version that has been released.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.servers import Server
from tests.service.logs import QUICK, one_step_log

STATES = [[0.8, "east"], [-0.5, "west"], [None, "east"], [3.0, "north"]]


def fill(home):
    """Use the service, and return what a later release must answer."""
    with Server(home, database_url="") as server:
        dataset = server.upload(one_step_log(240, cohorts=("small", "large", "large")))
        tasks = {
            "target": {"dataset": dataset, "cohort": "small"},
            "sources": [{"dataset": dataset, "cohort": "*"}],
        }
        fit = server.fit(model="kept", evaluate=True, **tasks)
        server.call("PUT", "/models/kept/aliases/trial", {"version": 1})
        document = server.call("GET", "/models/kept/versions/1/export")
        server.call("POST", "/models/imported/versions", document)
        requests = [
            ("GET", f"/datasets/{dataset}", None),
            ("GET", f"/fits/{fit['id']}", None),
            ("GET", "/models/kept", None),
            ("GET", "/models/kept/versions/1", None),
            ("POST", "/q-values", {"model": "kept", "states": STATES}),
            ("POST", "/action", {"model": "kept@trial", "states": STATES}),
            ("GET", "/models/imported/versions/1", None),
            ("POST", "/action", {"model": "imported", "states": STATES}),
        ]
        answers = [{"request": request, "reply": server.call(*request)} for request in requests]
    with Server(home, "--no-worker", database_url="") as server:
        queued = server.submit(model="queued", target=dataset, **QUICK)
    return {"answers": answers, "queued_fit": queued["id"], "document": document}


def main():
    folder = Path(__file__).with_name("homes") / version("transfqi")
    with TemporaryDirectory() as scratch:
        home = Path(scratch)
        expected = fill(home)
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(home / "files", folder / "files")
        with closing(sqlite3.connect(home / "transfqi.db")) as database:
            (folder / "transfqi.sql").write_text("\n".join(database.iterdump()) + "\n", encoding="utf-8")
    (folder / "document.json").write_text(json.dumps(expected.pop("document")) + "\n", encoding="utf-8")
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
