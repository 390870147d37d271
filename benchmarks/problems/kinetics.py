"""Counts that grow and decay, where a good policy leads beyond what random practice logs.

The equations and constants are this project's. `best` was reached by a fitted policy; the optimum is unknown.
"""

from functools import partial

import numpy as np

from benchmarks.problems.base import Problem, Task

STEP = 0.1  # of time; rates are exponentiated or divided by, so that no count goes negative


def around(counts, spread):
    return lambda n, rng: np.array(counts) * rng.lognormal(0, spread, (n, len(counts)))


def infection(states, actions, rng, *, efficacy):
    """Immune memory needs both healthy cells and some infection, so only interrupted therapy builds it."""
    (healthy, infected, memory, killers), rate = states.T, 1 - efficacy * actions
    for _ in range(80):
        healthy, infected, memory, killers = (
            (healthy + STEP) / (1 + STEP * (0.1 + rate * infected)),
            infected * np.exp(STEP * (rate * healthy - 0.8 - killers)) + STEP * 1e-4,
            memory * np.exp(STEP * (0.06 * infected * (healthy - 0.5) - 0.07)) + STEP * 1e-4,
            (killers + STEP * 0.03 * infected * memory) / (1 + STEP * 0.1),
        )
    rewards = memory - 0.01 * infected - 0.005 * actions
    return np.column_stack([healthy, infected, memory, killers]), rewards, np.zeros(len(states), bool)


def culture(states, actions, rng, *, dose):
    """Stimulated cells divide while they have food. A change of medium removes waste, and some cells."""
    (resting, active, signal, waste, food), feed, stimulate = states.T, actions % 2, actions // 2
    signal, food = signal * (1 - 0.8 * feed) + dose * stimulate, food + 3 * feed
    resting, waste = resting * (1 - 0.15 * feed), waste * (1 - 0.9 * feed)
    for _ in range(20):
        waking = 0.5 * signal / (signal + 2)
        growth = 0.75 * food / (food + 0.5) / (1 + waste / 3) * (1 - (resting + active) / 1e5)
        resting, active, signal, waste, food = (
            resting * np.exp(-STEP * (waking + 0.02)) + STEP * (0.5 * active + 0.1),
            active * np.exp(STEP * (growth - 0.55 - 0.06 * signal)) + STEP * waking * resting,
            signal * np.exp(-STEP * 1.2) + STEP * 0.002,
            waste + STEP * 0.08 * np.sqrt(active),
            food * np.exp(-STEP * (0.3 + 0.05 * np.log1p(active))) + STEP * 0.001,
        )
    rewards = resting / 100 - 0.05 * (feed + stimulate)
    return np.column_stack([resting, active, signal, waste, food]), rewards, np.zeros(len(states), bool)


def fishery(states, actions, rng, *, catch):
    """Random fishing keeps the stock depleted. Its predator can be culled."""
    (larvae, young, adults, predators), fish, cull = states.T, actions % 2, actions // 2
    caught, predators = catch * fish * adults, predators * np.exp(-1.2 * cull)
    adults = adults - caught
    counts = [
        4 * adults / (1 + adults / 2e4) + 0.1,
        0.4 * larvae * np.exp(-0.05 * predators) + 0.1,
        0.5 * young * np.exp(-0.02 * predators) + 0.7 * adults + 0.1,
        predators * np.exp(0.9 * young / (young + 30) - 0.15 - 0.005 * predators) + 0.01,
    ]
    noise = rng.lognormal(0, 0.1, states.shape)
    return np.column_stack(counts) * noise, caught / 100 - 0.1 * cull, np.zeros(len(states), bool)


_INFECTED = around([0.5, 3, 0.01, 0.01], [0.5, 1, 1, 1])
INFECTION = Problem(
    target=Task(_INFECTED, partial(infection, efficacy=0.95)),
    source=Task(_INFECTED, partial(infection, efficacy=0.99)),
    gamma=0.97,
    features=("healthy", "infected", "memory", "killers"),
    actions=("pause", "treat"),
    sizes=(20, 120),
    log_length=60,
    horizon=90,
    rollouts=100,
    best=-0.083,
)

_SEEDED = around([100, 10, 1, 1, 1], 0.7)
CULTURE = Problem(
    target=Task(_SEEDED, partial(culture, dose=5.0)),
    source=Task(_SEEDED, partial(culture, dose=5.5)),
    gamma=0.96,
    features=("resting", "active", "signal", "waste", "food"),
    actions=("wait", "feed", "stimulate", "both"),
    sizes=(20, 150),
    log_length=40,
    horizon=70,
    rollouts=100,
    best=189.9,
)

_STOCKED = around([200, 100, 50, 5], 0.7)
FISHERY = Problem(
    target=Task(_STOCKED, partial(fishery, catch=0.5)),
    source=Task(_STOCKED, partial(fishery, catch=0.55)),
    gamma=0.96,
    features=("larvae", "young", "adults", "predators"),
    actions=("wait", "fish", "cull", "both"),
    sizes=(20, 150),
    log_length=40,
    horizon=80,
    rollouts=100,
    best=41.2,
)
