"""Time and memory of a CSV upload, as ratios from one run: python -m benchmarks.upload (Linux, minutes)."""

import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import polars as pl

from benchmarks import bulk
from tests.servers import Server

ROWS = sum(bulk.PAPER_ROWS)


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def memory_mb(server: Server, field: str) -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) / 1024


def measure(folder: Path, rows: int, repeats: int) -> tuple[float, float, float]:
    """Median seconds of polars and of an upload, taken in turn, and a first upload's peak memory."""
    path = folder / "log.csv"
    bulk.table(rows, seed=0).write_csv(path)

    def baseline() -> None:
        pl.read_csv(path).write_parquet(folder / "log.parquet")

    with Server(folder / "home", "--no-worker") as server:

        def upload() -> None:
            with path.open("rb") as file:
                assert server.call("POST", "/datasets", files={"file": file})["transitions"] == rows

        idle = memory_mb(server, "VmRSS")
        upload()
        memory = memory_mb(server, "VmHWM") - idle
        plain, ours = zip(*[(seconds(baseline), seconds(upload)) for _ in range(repeats)], strict=True)
    print(
        f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: polars {median(plain):.2f} s, upload "
        f"{median(ours):.2f} s, ratio {median(ours) / median(plain):.2f}, memory {memory:.0f} MB",
        flush=True,
    )
    return median(plain), median(ours), memory


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = measure(Path(folder), ROWS, 5), measure(Path(folder), 10 * ROWS, 2)
    plain, ours, memory = (after / before for before, after in zip(small, large, strict=True))
    print(
        f"Ten times the rows: {ours:.1f} times the time (polars {plain:.1f}), {memory:.1f} times the memory"
    )


if __name__ == "__main__":
    main()
