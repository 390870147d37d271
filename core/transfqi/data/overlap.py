"""Finding subjects who are in two tasks, where equal ids may only mean that both number from 0 or 1."""

import polars as pl

from transfqi.data.log import state_columns
from transfqi.io.names import fold

# Ids that fill this share of their range are a running number, which another log would reuse.
DENSE = 0.25


def subjects_of(transitions: pl.DataFrame, features: list[str]) -> pl.DataFrame:
    """Each episode's `cohort` and `subject`, and as `start` a hash of its first state, action and reward."""
    by_name = dict(zip(features, state_columns(features), strict=True))
    first = transitions.filter(pl.col("subject").is_not_null(), pl.col("episode").is_first_distinct())
    keys = [*(by_name[name] for name in sorted(features, key=fold)), "action", "reward"]
    start = pl.concat_str(pl.col(keys).cast(pl.String).fill_null(""), separator="\x1f").hash()
    return first.select("cohort", "subject", start=start)


def is_numbered(subjects: pl.DataFrame) -> bool:
    """Whether the ids are a running number, as 0, 1, 2 or p001, p002, p003 are."""
    numbers = subjects["subject"].unique().str.extract(r"([0-9]+)$").cast(pl.Float64, strict=False)
    if numbers.is_empty() or numbers.has_nulls():
        return False
    return bool(len(numbers) >= DENSE * (numbers.to_numpy().max() - numbers.to_numpy().min() + 1))


def count_shared(target: pl.DataFrame, source: pl.DataFrame, *, ids_identify: bool) -> int:
    """Subjects in both tasks. Where an id alone proves nothing, the episode must also start alike."""
    if ids_identify:
        return target.join(source, on="subject", how="semi")["subject"].n_unique()
    telling = (each.filter(pl.col("start").is_unique()) for each in (target, source))
    alike = next(telling).join(next(telling), on="start")
    same = alike.filter(pl.col("subject") == pl.col("subject_right")).height
    # With few possible states, some episodes start alike by chance, but then under other ids.
    return same if 2 * same > alike.height else 0
