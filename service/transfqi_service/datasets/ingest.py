"""The pipeline from a file on disk to a stored dataset. It blocks, so callers keep it off the event loop."""

from pathlib import Path

from transfqi.data.reading import read_study
from transfqi.data.study import Study
from transfqi.io.reading import ReadOptions
from transfqi.io.text import decompress, to_utf8
from transfqi_service.datasets.json_body import read_json
from transfqi_service.datasets.json_pieces import parse_pieces
from transfqi_service.datasets.schemas import Dataset, UploadFields
from transfqi_service.datasets.store import create_dataset
from transfqi_service.infra.context import Context


def ingest_json(context: Context, path: Path, key: str | None) -> Dataset:
    limits = context.settings
    text, _ = to_utf8(decompress(path, limits, path.parent), "utf-8", path.parent)
    name, log = read_json(parse_pieces(text.read_bytes(), limits), limits)
    return create_dataset(context, Study.of(log, limits), name, key)


def ingest_file(
    context: Context,
    path: Path,
    fields: UploadFields,
    options: ReadOptions | None = None,
    key: str | None = None,
) -> Dataset:
    study = read_study(path, fields.columns, options or ReadOptions(), context.settings)
    return create_dataset(context, study, fields.name, key)
