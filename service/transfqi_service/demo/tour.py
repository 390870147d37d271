"""Upload, fit and ask, over HTTP as any client would."""

import json
import time
from typing import Any

import httpx
import numpy as np
import polars as pl
from numpy.typing import NDArray
from rich import box
from rich.console import Console
from rich.table import Column, Table

from transfqi_service.demo import world
from transfqi_service.demo.publication import FEATURE_SOURCES
from transfqi_service.demo.server import DemoError

TARGET_PATIENTS, SOURCE_PATIENTS = 30, 1000
WITH_TRANSFER, WITHOUT_TRANSFER = "weaning", "weaning-alone"
PATIENTS = pl.DataFrame(
    [(130, 110, 58, "pneumonia"), (260, 115, 74, "copd"), (330, 50, 49, "surgery")],
    schema=world.FEATURES,
    orient="row",
)

console = Console(highlight=False, markup=False)


def run(http: httpx.Client) -> None:
    console.print("When should a patient come off the ventilator?", style="bold")
    console.print("The patients are synthetic. This is research software, not a medical device.\n")
    dataset = upload(http)
    target = {"dataset": dataset, "cohort": world.TARGET.name}
    fit(http, WITH_TRANSFER, target, sources=[{"dataset": dataset, "cohort": "*"}], method="auto")
    fit(http, WITHOUT_TRANSFER, target, sources=[], method="no-transfer")
    show_recommendations(http)
    show_verdict(http)
    show_true_values(http)
    publish(http)


def upload(http: httpx.Client) -> str:
    log = world.logs(TARGET_PATIENTS, SOURCE_PATIENTS).write_csv()
    form = {"columns": json.dumps(world.COLUMNS)}
    dataset = _body(http.post("/datasets", files={"file": ("weaning.csv", log.encode())}, data=form))
    console.print(f"Uploaded {dataset['transitions']:,} transitions.")
    console.print(f"  Target: {TARGET_PATIENTS} patients at a {world.TARGET.name} hospital")
    console.print(
        f"  Sources: {SOURCE_PATIENTS:,} patients at each of {len(world.SOURCES)} similar hospitals"
    )
    return str(dataset["id"])


def fit(
    http: httpx.Client, model: str, target: dict[str, str], sources: list[dict[str, str]], method: str
) -> None:
    request = {"model": model, "target": target, "sources": sources, "gamma": world.GAMMA, "method": method}
    with console.status(f"Fitting {model}"):
        job = _body(http.post("/fits", json=request))
        while job["status"] in ("queued", "running"):
            time.sleep(0.1)
            job = _body(http.get(f"/fits/{job['id']}"))
    if job["status"] != "succeeded":
        raise DemoError(f"The fit of {model} ended as {job['status']}: {job['error']}")
    console.print(f"Fitted {model}:{job['version']} with method {method}.")
    for warning in job["warnings"]:
        console.print(f"  Warning: {warning}", style="yellow")


def recommend(http: httpx.Client, model: str, states: pl.DataFrame) -> list[dict[str, Any]]:
    reply = _body(http.post("/action", json={"model": model, "states": states.to_dicts()}))
    return list(reply["recommendations"])


def true_value(http: httpx.Client, model: str) -> float:
    """Let the served model treat new simulated patients at the target hospital."""

    def policy(states: pl.DataFrame) -> NDArray[np.str_]:
        return np.array([advice["action"] for advice in recommend(http, model, states)])

    return world.TARGET.value(policy)


def show_recommendations(http: httpx.Client) -> None:
    table = _table(*world.FEATURES, "action", _number("q_value"), _number("margin"))
    for patient, advice in zip(PATIENTS.rows(), recommend(http, WITH_TRANSFER, PATIENTS), strict=True):
        table.add_row(
            *map(str, patient), advice["action"], f"{advice['q_value']:.2f}", f"{advice['margin']:.2f}"
        )
    console.print(f"\nWhat {WITH_TRANSFER} recommends for three patients", style="bold")
    console.print(table)


def show_verdict(http: httpx.Client) -> None:
    card = _body(http.get(f"/models/{WITH_TRANSFER}/versions/1"))
    console.print(f"The evaluation of {WITH_TRANSFER}, from the logs alone", style="bold")
    console.print(card["evaluation"]["verdict"], end="\n\n")


def show_true_values(http: httpx.Client) -> None:
    with console.status("Simulating new patients under each policy"):
        values = {
            "Usual care": world.TARGET.value(world.usual_care(np.random.default_rng(0))),
            "Without transfer": true_value(http, WITHOUT_TRANSFER),
            "With transfer": true_value(http, WITH_TRANSFER),
        }
    table = _table("policy", _number("value"))
    for policy, value in values.items():
        table.add_row(policy, f"{value:.2f}")
    console.print("True value at the target hospital, by simulation (higher is better)", style="bold")
    console.print("The fits saw one random draw of the logs; other draws give other values.")
    console.print(table)


def publish(http: httpx.Client) -> None:
    request = {"model": WITH_TRANSFER, "title": "Ventilator weaning (synthetic)", "features": FEATURE_SOURCES}
    _body(http.put(f"/cds-publications/{WITH_TRANSFER}", json=request))
    console.print(f"Published for CDS Hooks at /cds-services/{WITH_TRANSFER}; see docs/cds-hooks.md.")


def _table(*columns: str | Column) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD)


def _number(header: str) -> Column:
    return Column(header, justify="right")


def _body(response: httpx.Response) -> Any:
    if response.is_error:
        raise DemoError(f"{response.url.path} answered {response.status_code}: {response.text}")
    return response.json()
