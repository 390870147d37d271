"""A file to a table of text. The format is told from the content, never from the name."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from transfqi.errors import InputError
from transfqi.io.delimited import read_delimited
from transfqi.io.frames import Source, as_file
from transfqi.io.reading import Reading
from transfqi.io.records import read_json_lines, read_parquet
from transfqi.io.table import Table
from transfqi.io.text import decompress, head, to_utf8
from transfqi.io.workbook import read_workbook

UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed with something other than gzip",
    rb"ARROW1": "in the Arrow (Feather) format",
}


def read_table(source: Source, reading: Reading) -> Table:
    with TemporaryDirectory(prefix="transfqi-read-") as folder:
        scratch, path = Path(folder), Path(folder) / "copy"
        if isinstance(source, str | PathLike) and Path(source).is_file():
            path = Path(source)
        else:  # a frame, or a pipe, which can be read only once
            with as_file(source) as file:
                file.seek(0)
                path.write_bytes(file.read())
        return _read_file(decompress(path, reading.limits, scratch), reading, scratch)


def _read_file(path: Path, reading: Reading, scratch: Path) -> Table:
    start = head(path)
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path, reading)
    if reading.options.sheet is not None:
        raise InputError("sheet: only an xlsx workbook has sheets, and this file is not one.")
    if start.startswith(b"PAR1\x15"):
        return read_parquet(path, reading)
    for signature, kind in UNREADABLE.items():
        if re.match(signature, start):
            raise InputError(f"The file is {kind}. Save it as CSV, xlsx, Parquet or JSON Lines.")

    path, warnings = to_utf8(path, reading.options.encoding, scratch)
    is_json = re.search(rb'(?m)^\s*(\[\s*)?\{\s*"[^"]', head(path))
    table = read_json_lines(path, reading) if is_json else read_delimited(path, reading)
    return replace(table, warnings=warnings + table.warnings)
