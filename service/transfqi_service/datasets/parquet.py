"""The stored form of a dataset: one Parquet file with the columns that `transfqi.data.study` lists.

The file's metadata holds, under `transfqi`, the format number and the features' names. Format 2 adds `stage`.
"""

import json
from typing import BinaryIO

import polars as pl

from transfqi_service.errors import ConflictError

FORMAT = 2


def write_transitions(
    file: BinaryIO, transitions: pl.DataFrame, features: list[str], stage: str | None
) -> None:
    about = json.dumps({"format": FORMAT, "features": features, "stage": stage})
    transitions.write_parquet(file, compression="lz4", statistics=False, metadata={"transfqi": about})


def scan_transitions(content: bytes) -> tuple[pl.LazyFrame, list[str], str | None]:
    """The transitions, their features' names, and the one that numbers the stages, if any."""
    about = json.loads(pl.read_parquet_metadata(content)["transfqi"])
    if about["format"] > FORMAT:
        raise ConflictError(
            f"The dataset is stored in format {about['format']}, which needs a newer release of transfqi."
        )
    return pl.scan_parquet(content), about["features"], about.get("stage")
