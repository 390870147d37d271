"""Parquet and JSON Lines to a table. Both name their own columns and type their own cells."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from transfqi.errors import InputError
from transfqi.io.reading import Reading, build_table, numbered
from transfqi.io.table import Table
from transfqi.io.text import blocks

PANDAS_INDEX = "__index_level_0__"
BATCH_ROWS = 20_000


def read_parquet(path: Path, reading: Reading) -> Table:
    try:
        file = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        schema, rows = file.collect_schema(), file.select(pl.len()).collect().item()
        reading.limits.check_cells(rows, len(schema))
        if texts := [i for i, dtype in enumerate(schema.dtypes()) if dtype == pl.String]:
            sizes = file.select(pl.nth(texts).str.len_bytes().cast(pl.Int64).sum())
            reading.limits.check_cells(rows, len(schema), sum(sizes.collect(engine="streaming").row(0)))
        nested = [name for name, dtype in schema.items() if dtype.is_nested() or dtype == pl.Binary]
        kept = {i: name for i, name in enumerate(schema) if name not in [*nested, PANDAS_INDEX]}
        cells = file.select(_as_text(pl.nth(i), schema[name]).alias(str(i)) for i, name in kept.items())
        frame = cells.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError("The Parquet file is damaged or cut short.") from None
    return build_table(list(kept.values()), frame, numbered(1, rows), None, check_nested(nested, reading))


def _as_text(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    return column.dt.to_string("iso") if dtype == pl.Duration else column.cast(pl.String)


def read_json_lines(path: Path, reading: Reading) -> Table:
    keys: dict[str, str] = {}
    nested: dict[str, None] = {}
    frames, numbers = [], []
    batch: list[dict[str, str | None]] = []

    def flush() -> None:
        frames.append(pl.DataFrame(batch, dict.fromkeys(keys.values(), pl.String)))
        batch.clear()

    for number, record in _objects(path, reading):
        row = {}
        for name, value in record.items():
            if isinstance(value, list | dict):
                nested[name], value = None, None
            key = keys.get(name) or keys.setdefault(name, str(len(keys)))
            row[key] = str(value).lower() if isinstance(value, bool) else value
        numbers.append(number)
        reading.limits.check_cells(len(numbers), len(keys))
        batch.append(row)
        if len(batch) == BATCH_ROWS:
            flush()
    flush()
    warnings = check_nested(list(nested), reading)
    names = [name for name in keys if name not in nested]
    cells = pl.concat(frames, how="diagonal").select(keys[name] for name in names)
    return build_table(names, cells, pl.Series(numbers), None, warnings)


def _objects(path: Path, reading: Reading) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line's object, with its numbers left as they were written."""
    for block in blocks(path):
        reading.limits.check_json(block)
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique)
    with path.open(encoding="utf-8") as file:
        for number, line in enumerate(file, start=1):
            if line.isspace():
                continue
            try:
                record = decoder.decode(line)
                if "\\u" in line:
                    json.dumps(record, ensure_ascii=False).encode()  # Fails on half a surrogate pair.
            except KeyError:
                raise InputError(f"Row {number} has the same key twice.") from None
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict) or isinstance(record.get("transitions"), list):
                raise InputError(
                    f"Row {number} is not one JSON object of cells, as JSON Lines has on each line. "
                    "Send a whole JSON dataset as the request's body, not as a file."
                )
            yield number, record


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise KeyError
    return record


def check_nested(names: list[str], reading: Reading) -> list[str]:
    for name in names:
        if reading.likeness([name]) or name.startswith("next_"):
            raise InputError(
                f"Column {name!r} holds lists, objects or bytes. Give each feature a column of single values."
            )
    listed = ", ".join(map(repr, names))
    return [f"These columns hold lists, objects or bytes, so they were ignored: {listed}."] if names else []
