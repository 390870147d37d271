"""Choosing the sieve's terms from the data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from transfqi.basis.components import Projection
from transfqi.basis.curves import Curves, categorical_curves, numeric_curves
from transfqi.basis.scales import Scale, natural_scale, robust_scale
from transfqi.basis.sieve import Sieve
from transfqi.data.anonymity import Values
from transfqi.data.tasks import Task
from transfqi.errors import InputError
from transfqi.settings import Settings
from transfqi.types import Floats, Ints

_MOST_TERMS = 2500  # one action's Gram matrix is then 50 MB
_DEFAULT_SIZE = {"auto": 6, "additive": 6, "pairwise": 6, "tensor": 4}
_PAIR_DEGREE = 4  # the greatest summed degree of a product of two curves
_CUBIC = 3  # the degree for kinetics: a quadratic fits them poorly, and a quartic swings at the edge
_FEWEST_COUNTS = 3  # one or two skewed measurements are common, and are no sign of kinetics
_SUMMARY_POINTS = 2048  # eight to each cell of a curve's table
_SCREENING_ROWS = 10_000  # enough to tell correlations 0.02 apart
# The budget of the default basis.
_USUAL_TERMS = 160  # keeps a recommendation cheaper than its JSON
_FACTORING_COST = 2e7  # actions times terms cubed: milliseconds for each of the hundreds of ridge fits
_GRAM_ENTRIES = 1e7  # tasks times actions times terms squared: 80 MB
_TERMS_BEYOND_ROWS = 30  # a tiny log still gets each feature's curves, and leaves the rest to shrinkage
_PRODUCT_HANDICAP = 0.5  # in degrees: a feature's own curve comes before an equally rough product
_CURVED_SHARE = 3  # a third of the budget is kept for curves and products, however many the features


class TooManyTermsError(InputError):
    pass


def build_sieve(tasks: Sequence[Task], levels: Sequence[int], settings: Settings, size: int | None) -> Sieve:
    """Build the sieve; `levels` gives each feature's number of categories, or 0 where it is numeric."""
    basis, projection = settings.basis, None
    if settings.components:
        projection = Projection.fit(np.vstack([task.states for task in tasks]), levels, settings.components)
        tasks = [replace(task, states=projection(task.states)) for task in tasks]
        levels = [0] * settings.components + [count for count in levels if count]
    samples = [summary_of(tasks, feature) for feature in range(len(levels))]
    scales: list[Scale] = [
        robust_scale(sample) if settings.is_adaptive and not count else "rank"
        for sample, count in zip(samples, levels, strict=True)
    ]
    pair_degree = _PAIR_DEGREE
    if basis == "auto" and not size and _is_kinetic(scales, tasks[0], settings):
        scales, size, pair_degree = [*map(natural_scale, samples)], _CUBIC + 1, _CUBIC
    size = size or _DEFAULT_SIZE[basis]

    def curves_of(j: int) -> Curves:
        if levels[j]:
            return categorical_curves(samples[j], levels[j])
        return numeric_curves(samples[j], Values.of_feature(tasks, j), size, settings.family, scales[j])

    sieve = Sieve.additive([*map(curves_of, range(len(levels)))])
    if basis == "tensor":
        sieve = replace(sieve, terms=_tensor_terms(sieve))
    elif basis == "pairwise":
        sieve = replace(sieve, terms=_pairwise_terms(sieve, pair_degree))
    elif basis == "auto":
        sieve = replace(sieve, terms=_affordable_terms(sieve, _pairwise_terms(sieve, pair_degree), tasks))
    _check_size(len(sieve))
    return replace(sieve, projection=projection)


def _is_kinetic(scales: Sequence[Scale], target: Task, settings: Settings) -> bool:
    """Whether the state is mostly counts that grow and decay by orders of magnitude, as in an infection.

    A good policy drives such counts to the edge of the log and beyond. A low polynomial in their natural
    scales carries a trend there, where ranks flatten it and rougher curves follow a few rows.
    """
    counts = scales.count("log")
    return counts >= _FEWEST_COUNTS and 2 * counts > len(scales) and settings.gamma * target.n_continuing > 0


def _check_size(terms: int) -> None:
    if terms > _MOST_TERMS:
        raise TooManyTermsError(
            f"this basis has {terms} terms and the limit is {_MOST_TERMS}; "
            "use a smaller basis, fewer features or fewer categories"
        )


def summary_of(tasks: Sequence[Task], feature: int) -> Floats:
    """Evenly spaced order statistics, half from the target, so that no source can set the scale."""
    lots = [
        np.concatenate([task.states[:, feature] for task in lot]) for lot in (tasks[:1], tasks[1:]) if lot
    ]
    picks = (np.linspace(0, len(lot) - 1, _SUMMARY_POINTS).round().astype(int) for lot in lots)
    return np.concatenate([np.sort(lot)[pick] for lot, pick in zip(lots, picks, strict=True)])


def _tensor_terms(sieve: Sieve) -> Ints:
    choices = [[0, *np.flatnonzero(sieve.inputs[1:] == j) + 1] for j in range(len(sieve.knots))]
    _check_size(prod(map(len, choices)))
    return np.array(list(product(*choices)))


def _pairwise_terms(sieve: Sieve, degree: int) -> Ints:
    smooth = np.flatnonzero((sieve.degrees > 0) & (sieve.degrees < degree))
    pairs = smooth[np.transpose(np.triu_indices(len(smooth), 1))]
    distinct = sieve.inputs[pairs[:, 0]] != sieve.inputs[pairs[:, 1]]
    pairs = pairs[distinct & (sieve.degrees[pairs].sum(1) <= degree)]
    return np.vstack([np.c_[sieve.terms, np.zeros(len(sieve), int)], pairs])


def term_budget(tasks: Sequence[Task]) -> int:
    rows, n_actions = sum(map(len, tasks)), tasks[0].n_actions
    by_time, by_memory = (
        (_FACTORING_COST / n_actions) ** (1 / 3),
        (_GRAM_ENTRIES / n_actions / len(tasks)) ** 0.5,
    )
    return int(min(_USUAL_TERMS, by_time, by_memory, _TERMS_BEYOND_ROWS + rows))


def _affordable_terms(sieve: Sieve, terms: Ints, tasks: Sequence[Task]) -> Ints:
    """Every feature's first-degree terms, then the most promising others that time and memory allow."""
    budget = term_budget(tasks)
    if len(terms) <= budget:
        return terms
    degree = sieve.degrees[terms].sum(1)
    relevance = np.where(terms > 0, _relevance(sieve, tasks)[sieve.inputs[terms]], np.nan)
    promise = (
        np.r_[np.inf, np.nanmean(np.log(relevance[1:]), axis=1)]
        - degree
        - (terms[:, 1] > 0) * _PRODUCT_HANDICAP
    )
    promise[degree == 1] = np.inf
    count = max(budget, int((degree <= 1).sum()) + budget // _CURVED_SHARE)
    return terms[np.sort(np.argsort(-promise, kind="stable")[:count])]


def _relevance(sieve: Sieve, tasks: Sequence[Task]) -> Floats:
    """Per input: how strongly its best curve goes with the reward or the return, within actions."""
    scores = np.zeros(len(sieve))
    for task in tasks:
        totals = np.bincount(task.episodes, task.rewards)[task.episodes]
        rows = np.flatnonzero(task.folds(len(task) // _SCREENING_ROWS + 1, 0) == 0)
        for action in np.unique(task.actions[rows]):
            block = rows[task.actions[rows] == action]
            outcomes = _standardised(np.array([task.rewards[block], totals[block]]))
            scores += ((_standardised(sieve(task.states[block])) @ outcomes.T) ** 2).sum(1) / len(block)
    relevance: Floats = np.full(len(sieve.knots), 1e-5)
    np.maximum.at(relevance, sieve.inputs[1:], np.sqrt(scores[1:]))
    return relevance


def _standardised(rows: Floats) -> Floats:
    centred = rows - rows.mean(1, keepdims=True)
    spread = centred.std(1, keepdims=True)
    varies = spread > 1e-9 * np.abs(rows).max(1, keepdims=True)
    return np.where(varies, centred / np.where(varies, spread, 1), 0)
