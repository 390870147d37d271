"""The pipeline from a file on disk to a stored dataset. It blocks, so callers keep it off the event loop."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from transfqi_service.context import Context
from transfqi_service.datasets.formats import read_table
from transfqi_service.datasets.formats.limits import Limits
from transfqi_service.datasets.formats.reading import Reading, ReadOptions
from transfqi_service.datasets.formats.text import decompress, to_utf8
from transfqi_service.datasets.json_body import read_json
from transfqi_service.datasets.layouts import may_be_float, read_trajectory_layout, read_transition_layout
from transfqi_service.datasets.schemas import Columns, Dataset, JsonDataset, UploadFields
from transfqi_service.datasets.store import create_dataset
from transfqi_service.errors import InvalidInputError, describe_faults


def ingest_json(context: Context, path: Path, key: str | None) -> Dataset:
    limits = Limits(context.settings)
    body = to_utf8(decompress(path, limits), "utf-8")[0].read_bytes()
    limits.check_json(body, row_depth=3)  # the body, its list of transitions, and each of those
    try:
        dataset = JsonDataset.model_validate_json(body)
    except ValidationError as error:
        raise InvalidInputError(describe_faults(error.errors(include_input=False))) from None
    limits.check_shape(len(dataset.transitions), len(dataset.features))
    return create_dataset(context, read_json(dataset), dataset.name, key)


def ingest_file(
    context: Context,
    path: Path,
    fields: UploadFields,
    options: ReadOptions | None = None,
    key: str | None = None,
) -> Dataset:
    columns = fields.columns
    names = _expected_names(columns)
    reading = Reading(
        Limits(context.settings), options or ReadOptions(), names, partial(may_be_float, columns)
    )
    table = read_table(path, reading)
    log = read_trajectory_layout(table, columns) if columns else read_transition_layout(table)
    log = replace(log, warnings=table.warnings + log.warnings)
    del table  # Its text is the largest thing in memory.
    return create_dataset(context, log, fields.name, key)


def _expected_names(columns: Columns | None) -> list[str]:
    if columns is None:
        return ["action", "reward", "state"]
    roles = (columns.action, columns.reward, columns.episode, columns.time, columns.terminal, columns.cohort)
    choices = (columns.propensity, *columns.available.values())
    return [name for name in (*columns.features, *roles, *choices) if isinstance(name, str)]
