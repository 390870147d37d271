"""Time and memory of a CSV upload, as ratios from one run: python -m benchmarks.upload (Linux, minutes)."""

import json
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import bulk
from tests.servers import Server

ROWS, ROUNDS = sum(bulk.PAPER_ROWS), 5
LAYOUTS = {"transition": (bulk.table, None), "trajectory": (bulk.trajectories, bulk.TRAJECTORY_COLUMNS)}


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def memory_mb(server: Server, field: str) -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) / 1024


def upload(server: Server, path: Path, columns: dict | None) -> None:
    with path.open("rb") as file:
        fields = {"columns": json.dumps(columns)} if columns else {}
        server.call("POST", "/datasets", files={"file": file}, data=fields)


def measure(path: Path, warm_up: Path, columns: dict | None) -> tuple[float, float, float, float]:
    """Seconds of polars, of an upload and of its repeat, and the upload's peak memory.

    Each size gets a new server, as a used one still holds memory for a small file but not for a large one.
    """
    with tempfile.TemporaryDirectory() as home, Server(Path(home), "--no-worker") as server:
        upload(server, warm_up, columns)
        plain = seconds(lambda: pl.read_csv(path).write_parquet(Path(home, "plain.parquet")))
        idle = memory_mb(server, "VmRSS")
        ours = seconds(lambda: upload(server, path, columns))
        memory = memory_mb(server, "VmHWM") - idle
        return plain, ours, seconds(lambda: upload(server, path, columns)), memory


def compare(folder: Path, make: Callable[..., pl.DataFrame], columns: dict | None) -> None:
    paths = {rows: folder / f"{rows}.csv" for rows in (1000, ROWS, 10 * ROWS)}
    for rows, path in paths.items():
        make(rows, seed=0).write_csv(path)
    warm_up = paths.pop(1000)
    rounds = [[measure(path, warm_up, columns) for path in paths.values()] for _ in range(ROUNDS)]
    medians = np.median(rounds, axis=0)
    for (rows, path), (plain, ours, again, memory) in zip(paths.items(), medians, strict=True):
        print(
            f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: polars {plain:.2f} s, upload {ours:.2f} s "
            f"({ours / plain:.1f} times), repeated {again:.2f} s, memory {memory:.0f} MB"
        )
    growth = "Ten times the rows: polars x{:.1f}, upload x{:.1f}, repeated x{:.1f}, memory x{:.1f}"
    print(growth.format(*medians[1] / medians[0]), flush=True)


def main() -> None:
    for layout, (make, columns) in LAYOUTS.items():
        print(f"The {layout} layout")
        with tempfile.TemporaryDirectory() as folder:
            compare(Path(folder), make, columns)


if __name__ == "__main__":
    main()
