"""A file to a table of text. The format is told from the content, never from the name."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

from transfqi.errors import InputError
from transfqi.io.delimited import read_delimited
from transfqi.io.frames import Source, as_file
from transfqi.io.isolation import read_in_child
from transfqi.io.reading import Reading
from transfqi.io.records import read_json_lines, read_parquet
from transfqi.io.scratch import scratch_folder
from transfqi.io.table import Table
from transfqi.io.text import decompress, head, to_utf8
from transfqi.io.workbook import read_workbook

# The formats that a child process reads.
ISOLATED = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",  # Before Stata 13: release, byte order, and 1.
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb"(?s).{40}ASCII SPSS PORT FILE|.{456,480}SPSSPORT",
    "R": rb"RD[XAB][23]\r?\n[XAB]|X\n\0{3}[\x02\x03]|B\n[\x02\x03]\0{3}|A\r?\n[23]\r?\n\d{6}\r?\n",
    "xls": rb"\xd0\xcf\x11\xe0",
}
WITH_SHEETS = ("SAS transport", "R", "xls")
UNREADABLE = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed with something other than gzip, bzip2 or xz",
    rb"\*\*COMPRESSED\*\*": "from SAS's PROC CPORT, which only SAS can read",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog, which holds formats but no table",
    rb"ARROW1": "in the Arrow (Feather) format",
}


def read_table(source: Source, reading: Reading) -> Table:
    with scratch_folder() as scratch:
        path = scratch / "copy"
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
    isolated = next((kind for kind, signature in ISOLATED.items() if re.match(signature, start)), None)
    if reading.options.sheet is not None and isolated not in WITH_SHEETS:
        raise InputError("sheet: only a workbook, an R file or a SAS xpt file has several tables.")
    if isolated:
        return read_in_child(isolated, path, reading, scratch)
    if start.startswith(b"PAR1\x15"):
        return read_parquet(path, reading)
    for signature, kind in UNREADABLE.items():
        if re.match(signature, start):
            raise InputError(f"The file is {kind}. Save it as CSV, xlsx, Parquet or JSON Lines.")

    path, warnings = to_utf8(path, reading.options.encoding, scratch)
    is_json = re.search(rb'(?m)^\s*(\[\s*)?\{\s*"[^"]', head(path))
    table = read_json_lines(path, reading) if is_json else read_delimited(path, reading)
    return replace(table, warnings=warnings + table.warnings)
