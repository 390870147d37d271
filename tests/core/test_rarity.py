"""Noise alone should not choose an action that the log hardly shows, and a real lead should."""

import numpy as np
import pytest

from transfqi import TransferFQI, Transitions

ACTIONS = 10
STATES = np.random.default_rng(0).uniform(-1, 1, (500, 2))


def log(seed, shares, effects):
    rng = np.random.default_rng(seed)
    x, actions = rng.uniform(-1, 1, (1500, 2)), rng.choice(len(shares), 1500, p=shares)
    rewards = rng.normal(x[:, 0] + np.asarray(effects)[actions])
    return Transitions(x, actions, rewards, x, terminal=np.ones(1500, bool))


def fitted(*logs):
    return TransferFQI(gamma=0).fit(logs[0], logs[1:])


MOSTLY_TWO = [0.46, 0.46, *[0.01] * 8]


def test_rare_actions_that_are_no_better_are_seldom_chosen():
    chosen = [fitted(log(seed, MOSTLY_TWO, np.zeros(ACTIONS))).predict(STATES) for seed in range(8)]
    assert np.mean(np.array(chosen) > 1) < 0.05


def test_a_rare_action_that_is_clearly_better_is_chosen():
    assert np.mean(fitted(log(0, MOSTLY_TWO, 3 * np.eye(ACTIONS)[5])).predict(STATES) == 5) > 0.9


@pytest.mark.parametrize("target_shares", [[0.5, 0.5], [0.99, 0.01]])
def test_no_penalty_where_the_target_or_its_source_tries_both_actions(target_shares, monkeypatch):
    logs = log(0, target_shares, [0, 0.3]), log(1, [0.3, 0.7], [0, 0.3])
    penalised = fitted(*logs).q_values(STATES)
    monkeypatch.setattr("transfqi.fitting.stationary.rarity_penalty", lambda *_: 0.0)
    assert np.array_equal(penalised, fitted(*logs).q_values(STATES))
