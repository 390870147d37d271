"""Recognising rows that were uploaded twice, where rows may also be equal by chance."""

import math
from collections.abc import Sequence

import polars as pl

from transfqi import Transitions

# Equal pairs count as copies only beyond this many times what chance can give, plus a few.
MARGIN = 3
FEW = 10


def count_copies(log: Transitions, others: Sequence[Transitions]) -> list[int]:
    """For each other log, how many rows of `log` it holds too, or 0 where chance could explain them."""
    ours = _tally(log)
    pairs = _equal_pairs(ours)
    return [_copies(ours, pairs, _tally(other)) for other in others]


def _copies(ours: pl.DataFrame, our_pairs: float, theirs: pl.DataFrame) -> int:
    both = ours.join(theirs, on="row")
    # By Cauchy-Schwarz, independent logs share no more pairs than this on average, however they differ.
    chance = 2 * math.sqrt((our_pairs + 1) * (_equal_pairs(theirs) + 1))
    shared_pairs = float((both["count"] * both["count_right"]).sum())
    return int(both["count"].sum()) if shared_pairs > MARGIN * chance + FEW else 0


def _equal_pairs(tally: pl.DataFrame) -> float:
    return float((tally["count"] * (tally["count"] - 1)).sum()) / 2


def _tally(log: Transitions) -> pl.DataFrame:
    """How often each combination of state, action and reward occurs."""
    columns = [*(log.states[name] for name in sorted(log.states)), log.actions, log.rewards]
    rows = pl.DataFrame(
        {str(index): each.tolist() if each.dtype == object else each for index, each in enumerate(columns)}
    )
    return rows.hash_rows().alias("row").value_counts().cast({"count": pl.Int64})
