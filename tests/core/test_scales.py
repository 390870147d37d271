"""Which scale a feature's curves are drawn on, and the smaller basis of a state that is mostly counts."""

import numpy as np
import pytest

from transfqi import TransferFQI, Transitions
from transfqi.basis.curves import numeric_curves
from transfqi.basis.scales import natural_scale, robust_scale
from transfqi.basis.sieve import Sieve
from transfqi.data.anonymity import Values

NORMAL = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize(
    ("sample", "robust", "natural"),
    [
        (np.exp(5 + 3 * NORMAL), "log", "log"),
        (np.r_[np.exp(5 + 3 * NORMAL), np.nan], "log", "log"),
        (np.exp(0.4 * NORMAL), "rank", "log"),
        (np.linspace(0.001, 1), "rank", "linear"),
        (np.exp(3 * NORMAL).round(), "rank", "rank"),  # zeros have no log
        (NORMAL, "rank", "rank"),
        (np.ones(5), "rank", "rank"),
        (np.full(5, np.nan), "rank", "rank"),
    ],
)
def test_scales(sample, robust, natural):
    assert (robust_scale(sample), natural_scale(sample)) == (robust, natural)


@pytest.mark.parametrize(("scale", "inverse"), [("log", np.exp), ("linear", np.positive)])
def test_the_first_curve_is_straight_on_its_scale(scale, inverse):
    straight = 20 + 3 * NORMAL
    sample = inverse(straight)
    curves = numeric_curves(sample, Values([sample], [np.arange(len(sample))]), 2, scale=scale)
    assert np.corrcoef(Sieve.additive([curves])(sample[:, None])[1], straight)[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("counts", "others", "options", "is_cubic"),
    [
        (3, 2, {}, True),
        (3, 3, {}, False),
        (2, 0, {}, False),
        (3, 0, {"gamma": 0}, False),
        (3, 0, {"basis_size": 6}, False),
        (3, 0, {"method": "two-step"}, False),
    ],
)
def test_only_a_changing_state_that_is_mostly_counts_starts_from_a_cubic(counts, others, options, is_cubic):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2, 300, counts + others))
    states, next_states = np.where(np.arange(counts + others) < counts, np.exp(2 * draws), 70 + 10 * draws)
    log = Transitions(states, rng.integers(2, size=300), rng.normal(size=300), next_states)
    sieve = TransferFQI(**{"gamma": 0.5} | options).fit(log).model_.sieve
    assert (sieve.degrees[sieve.terms].sum(1).max() == 3) == is_cubic
