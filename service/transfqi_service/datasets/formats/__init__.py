"""A file to a table of text. The format is told from the content, never from the name."""

import re
from dataclasses import replace
from pathlib import Path

from transfqi_service.datasets.formats.delimited import read_delimited
from transfqi_service.datasets.formats.reading import Reading
from transfqi_service.datasets.formats.records import read_json_lines, read_parquet
from transfqi_service.datasets.formats.text import decompress, head, to_utf8
from transfqi_service.datasets.formats.workbook import read_workbook
from transfqi_service.datasets.table import Table
from transfqi_service.errors import InvalidInputError

UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed with something other than gzip",
    rb"ARROW1": "in the Arrow (Feather) format",
}


def read_table(path: Path, reading: Reading) -> Table:
    """Working copies are written beside `path`, so it belongs in a temporary folder."""
    path = decompress(path, reading.limits)
    start = head(path)
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path, reading)
    if reading.options.sheet is not None:
        raise InvalidInputError("sheet: only an xlsx workbook has sheets, and this file is not one.")
    if start.startswith(b"PAR1\x15"):
        return read_parquet(path, reading)
    for signature, kind in UNREADABLE.items():
        if re.match(signature, start):
            raise InvalidInputError(f"The file is {kind}. Save it as CSV, xlsx, Parquet or JSON Lines.")

    path, warnings = to_utf8(path, reading.options.encoding)
    is_json = re.search(rb'(?m)^\s*(\[\s*)?\{\s*"[^"]', head(path))
    table = read_json_lines(path, reading) if is_json else read_delimited(path, reading)
    return replace(table, warnings=warnings + table.warnings)
