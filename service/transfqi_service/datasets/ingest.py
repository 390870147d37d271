"""The pipeline from a file on disk to a stored dataset. It blocks, so callers keep it off the event loop."""

from pathlib import Path

from pydantic import ValidationError

from transfqi_service.context import Context
from transfqi_service.datasets.csv_file import read_csv
from transfqi_service.datasets.json_body import read_json
from transfqi_service.datasets.layouts import read_trajectory_layout, read_transition_layout
from transfqi_service.datasets.log import Log
from transfqi_service.datasets.schemas import Columns, Dataset, JsonDataset, UploadFields
from transfqi_service.datasets.store import create_dataset
from transfqi_service.errors import InvalidInputError, describe_faults


def ingest_json(context: Context, path: Path) -> Dataset:
    try:
        dataset = JsonDataset.model_validate_json(path.read_bytes())
    except ValidationError as error:
        raise InvalidInputError(describe_faults(error.errors(include_input=False))) from None
    return create_dataset(context, read_json(dataset), dataset.name)


def ingest_file(context: Context, path: Path, fields: UploadFields) -> Dataset:
    return create_dataset(context, read_file(path, fields.columns), fields.name)


def read_file(path: Path, columns: Columns | None) -> Log:
    table = read_csv(path)
    return read_trajectory_layout(table, columns) if columns else read_transition_layout(table)
