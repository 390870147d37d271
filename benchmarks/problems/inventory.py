"""Stock control with lost sales, after Arrow, Harris and Marschak (1951).

The constants are this project's. Expected demand drifts, and a shortage may lose the contract: a rare and
costly ending that a small log barely shows. The source's customer buys a fifth more.
"""

from functools import partial

import numpy as np

from benchmarks.problems.base import Problem, Task, uniform

CAPACITY, LOT, FORECASTS = 30, 4, (2, 10)
PRICE, UNIT_COST, DELIVERY, HOLDING = 2.0, 1.0, 2.0, 0.2
RISK, PENALTY = 0.02, 60  # the hazard of losing the contract per unit short, and what the loss costs


def trade(states, actions, rng, *, appetite):
    stock, forecast = states.T
    ordered = LOT * actions
    shelf = np.minimum(stock + ordered, CAPACITY)
    demand = appetite * forecast * rng.gamma(6, 1 / 6, len(states))
    sold = np.minimum(shelf, demand)
    lost = rng.exponential(size=len(states)) < RISK * (demand - sold)
    costs = UNIT_COST * ordered + DELIVERY * (ordered > 0) + HOLDING * (shelf - sold) + PENALTY * lost
    forecast = rng.normal(6 + 0.8 * (forecast - 6), 1).clip(*FORECASTS)
    return np.column_stack([shelf - sold, forecast]), PRICE * sold - costs, lost


def restock(states, rng):
    """Order up to about the forecast and a half, but at random two times in five."""
    habit = np.rint((1.5 * states[:, 1] - states[:, 0]) / LOT).clip(0, 3).astype(int)
    return np.where(rng.random(len(states)) < 0.4, rng.integers(4, size=len(states)), habit)


_OPENING = uniform([0, FORECASTS[0]], [15, FORECASTS[1]])
INVENTORY = Problem(
    target=Task(_OPENING, partial(trade, appetite=1.0)),
    source=Task(_OPENING, partial(trade, appetite=1.2)),
    practice=restock,
    gamma=0.95,
    features=("stock", "forecast"),
    actions=("0", "4", "8", "12"),
    sizes=(40, 400),
    log_length=20,
    horizon=100,
    rollouts=2000,
    best=67.31,  # by value iteration: see planning.py
)
