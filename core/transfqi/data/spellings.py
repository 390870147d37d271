"""Labels that a reader would take for one, but that are written in several ways."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

import polars as pl

from transfqi.data.log import Log, next_columns, state_columns


def plain(labels: pl.Series) -> pl.Series:
    """Text without its letter case, Unicode form, width, odd spaces and final period."""
    text = labels.str.normalize("NFKC").str.to_uppercase().str.replace_all(r"\p{Cf}", "")
    return text.str.replace_all(r"\s+", " ").str.strip_chars_start().str.strip_chars_end(". ")


def respellings(log: Log) -> Iterator[str]:
    """A warning for each such column. It names rows, since a label may be a patient's value."""
    keys = {role: [role] for role in ("action", "cohort")}
    titles = {role: log.titles.get(role, f"`{role}`") for role in keys}
    for name, state, after in zip(
        log.features, state_columns(log.features), next_columns(log.features), strict=True
    ):
        keys[state], titles[state] = [key for key in (state, after) if key in log.rows], f"Feature {name!r}"
    for key, columns in keys.items():
        if log.rows[key].dtype != pl.String:
            continue
        cells = [log.rows[key], *(log.rows[each].set(log.rows["terminal"], None) for each in columns[1:])]
        labels = pl.concat([each.unique() for each in cells]).drop_nulls().unique().sort()
        forms = plain(labels)
        if (alike := forms.filter(forms.is_duplicated())).is_empty():
            continue
        first, second = sorted(
            min(row for each in cells for row in log.rows["row"].filter(each == label).head(1))
            for label in labels.filter(forms == alike[0]).head(2)
        )
        yield (
            f"{titles[key]} has {len(alike):,} labels that differ only in letter case, spaces, Unicode form "
            f"or a final period, as in {log.place(first)} and {log.place(second)}. They were kept apart."
        )


def mistyped(label: str, among: list[str]) -> str | None:
    """The label that this one seems to stand for. Labels with other digits are other doses, not slips."""
    form, *forms = plain(pl.Series([label, *among])).str.replace(r"^0*([0-9]+)(\.0*)?$", "${1}")
    digits = re.findall("[0-9]+", form)
    alike = {
        each: other for each, other in zip(forms, among, strict=True) if re.findall("[0-9]+", each) == digits
    }
    close = get_close_matches(form, alike, n=1, cutoff=1 if digits else 0.75)
    return alike[close[0]] if close else None
