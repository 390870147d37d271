"""From a file or a data frame to a study. The service runs this on an upload."""

from dataclasses import replace
from functools import partial
from typing import Any

from transfqi.data.columns import Layout, WideColumns, layout_of
from transfqi.data.layouts import may_be_float, read_trajectory_layout, read_transition_layout
from transfqi.data.study import Study
from transfqi.data.wide import read_wide_layout
from transfqi.io.formats import read_table
from transfqi.io.frames import Source, as_plain
from transfqi.io.limits import Limits
from transfqi.io.reading import Reading, ReadOptions
from transfqi.validation import validated


def read(data: Source, *, encoding: str | None = None, sheet: str | None = None, **columns: Any) -> Study:
    """Read a file, or a pandas or polars frame. The other keywords are the keys of an upload's `columns`."""
    layout = validated(layout_of(columns), as_plain(columns)) if columns else None
    options = validated(ReadOptions, {"encoding": encoding, "sheet": sheet})
    return read_study(data, layout, options, Limits())


def read_study(data: Source, columns: Layout | None, options: ReadOptions, limits: Limits) -> Study:
    expected = [*columns.quantities, *columns.spelled] if columns else ["action", "reward", "state"]
    table = read_table(data, Reading(limits, options, expected, partial(may_be_float, columns)))
    if isinstance(columns, WideColumns):
        log = read_wide_layout(table, columns)
    else:
        log = read_trajectory_layout(table, columns) if columns else read_transition_layout(table)
    log = replace(log, warnings=table.warnings + log.warnings)
    del table  # Its text is the largest thing in memory.
    return Study.of(log, limits)
