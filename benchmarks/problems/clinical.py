"""Treatment problems."""

from functools import partial
from itertools import product

import numpy as np

from benchmarks.problems.base import Problem, Task, uniform

HEALTHY, HIGHEST = (1, 1, 1, 2), (2, 2, 1, 4)  # the levels of heart rate, pressure, oxygen and glucose


def admit(n, rng, *, glucose):
    """Untreated patients with one or two vitals out of range."""
    marginals = (0.25, 0.5, 0.25), (0.25, 0.5, 0.25), (0.2, 0.8), glucose
    levels = np.array(list(product(*(range(top + 1) for top in HIGHEST))))
    weights = np.prod(list(product(*marginals)), axis=1) * np.isin((levels != HEALTHY).sum(axis=1), (1, 2))
    return np.pad(rng.choice(levels, n, p=weights / weights.sum()).astype(float), ((0, 0), (0, 3)))


def sepsis(states, actions, rng, *, diabetic):
    """Oberst and Sontag (2019). Death comes with three vitals out of range; discharge needs none, and no
    treatment. Glucose is as likely to drift up as down.
    """

    def chance(p):
        return rng.random(len(states)) < p

    given = np.array(np.unravel_index(actions, (2, 2, 2)), dtype=bool)
    withdrawn = (states[:, 4:].T == 1) & ~given
    antibiotic, ventilator, vasopressor = given
    vitals = states[:, :4].T.copy()
    rate, pressure, oxygen, glucose = vitals  # views, changed in place
    for vital in (rate, pressure):
        vital[antibiotic & (vital == 2) & chance(0.5)] = 1
        vital[withdrawn[0] & (vital == 1) & chance(0.1)] = 2
    oxygen[ventilator & chance(0.7)] = 1
    oxygen[withdrawn[1] & chance(0.1)] = 0
    if diabetic:
        pressure += vasopressor * rng.choice(3, len(states), p=(0.1, 0.5, 0.4))
        glucose += vasopressor & chance(0.5)
    else:
        pressure += vasopressor & chance(0.7)
    pressure -= withdrawn[2] & chance(0.05 if diabetic else 0.1)
    changed = given | withdrawn
    held = changed[0], changed[0] | changed[2], changed[1], vasopressor
    drifts = 0.1, 0.1, 0.1, 0.3 if diabetic else 0.1
    for vital, top, is_held, p in zip(vitals, HIGHEST, held, drifts, strict=True):
        drift = rng.choice((-1, 0, 1), len(states), p=(p, 1 - 2 * p, p))
        vital[:] = (vital.clip(0, top) + np.where(is_held, 0, drift)).clip(0, top)
    out_of_range = (vitals.T != HEALTHY).sum(axis=1)
    died, discharged = out_of_range >= 3, (out_of_range == 0) & ~given.any(axis=0)
    return np.vstack([vitals, given]).T, discharged.astype(float) - died, died | discharged


def treat_by_signs(states, rng):
    """Each treatment follows its indication three times in four."""
    rate, pressure, oxygen = states.T[:3]
    needed = np.array([np.maximum(rate, pressure) == 2, oxygen == 0, pressure == 0])
    given = np.where(rng.random(needed.shape) < 0.75, needed, ~needed)
    return np.ravel_multi_index(tuple(given.astype(int)), (2, 2, 2))


VITALS = Problem(
    target=Task(partial(admit, glucose=(0.01, 0.05, 0.15, 0.6, 0.19)), partial(sepsis, diabetic=True)),
    source=Task(partial(admit, glucose=(0.05, 0.15, 0.6, 0.15, 0.05)), partial(sepsis, diabetic=False)),
    practice=treat_by_signs,
    gamma=0.95,
    features=("heart_rate", "pressure", "oxygen", "glucose", "antibiotic", "ventilator", "vasopressor"),
    actions=tuple(map("".join, product("-A", "-V", "-P"))),  # antibiotic, ventilator, pressor
    sizes=(200, 2000),
    log_length=20,
    horizon=60,
    rollouts=3000,
    best=0.384,  # by planning in the simulator
)


def enrol(n, rng):
    baseline = rng.uniform(0, 2, (n, 2))
    return np.column_stack([baseline, baseline, np.zeros(n)])


def chemotherapy(states, actions, rng, *, toxic, potent):
    """Half a year of monthly dosing (Zhao, Kosorok and Zeng 2009), with -5 as the log hazard's intercept."""

    def score(before, now):
        return np.select([now - before <= -0.5, now - before >= 0.5], [5.0, -5.0])

    toxicity, tumour = states.T[:2]
    worst_toxicity, worst_tumour = np.maximum(states[:, :2], states[:, 2:4]).T
    excess = (actions - 2) / 5  # the dose less one half
    moved = states.copy()
    moved[:, 0] = np.maximum(toxicity + 0.1 * worst_tumour + toxic * excess, 0)
    moved[:, 1] = np.where(tumour > 0, np.maximum(tumour + 0.15 * worst_toxicity - potent * excess, 0), 0)
    moved[:, 4] += 1
    died = rng.exponential(size=len(states)) < np.exp(moved[:, 0] + moved[:, 1] - 5)
    response = np.where(moved[:, 1] > 0, score(tumour, moved[:, 1]), 15)
    return moved, score(toxicity, moved[:, 0]) + response - 60 * died, died | (moved[:, 4] == 6)


CHEMOTHERAPY = Problem(
    target=Task(enrol, partial(chemotherapy, toxic=1.2, potent=1.2)),
    source=Task(enrol, partial(chemotherapy, toxic=1.0, potent=1.44)),
    gamma=0.99,
    features=("toxicity", "tumour", "baseline_toxicity", "baseline_tumour", "month"),
    actions=("10%", "30%", "50%", "70%", "90%"),
    sizes=(100, 1000),
    log_length=6,
    horizon=6,
    rollouts=4000,
    best=-9.52,  # by planning in the simulator
)


def infect(n, rng):
    """Scatter about the model's unhealthy steady state."""
    return np.exp(rng.normal(np.log([163573, 5, 11945, 46, 63919, 24]), 0.35, (n, 6)))


def hiv(states, actions, rng, *, rti_efficacy):
    """Five days of the model of Adams et al. (2004), with the reward of Ernst et al. (2006) over a million.

    The equations are stiff. Dividing by the loss terms, a semi-implicit Euler step, keeps them stable.
    """
    days, substeps = 5, 100
    h = days / substeps
    rti, pi = np.array([[0, rti_efficacy, 0, rti_efficacy], [0, 0, 0.3, 0.3]])[:, actions]
    supply = np.array([[1e4], [31.98]])  # here and below, T cells and then macrophages
    infectivity = np.array([8e-7 * (1 - rti), 1e-4 * (1 - 0.34 * rti)])
    healthy, infected, (virus, effectors) = states.T.reshape(3, 2, -1)
    for _ in range(substeps):
        exposure = infectivity * virus
        healthy = (healthy + h * supply) / (1 + h * (0.01 + exposure))
        infected = (infected + h * exposure * healthy) / (1 + h * (0.7 + 1e-5 * effectors))
        load, uptake = infected.sum(axis=0), (infectivity * healthy).sum(axis=0)
        virus = (virus + h * 70 * (1 - pi) * load) / (1 + h * (13 + uptake))
        births, deaths = 0.3 * load / (load + 100), 0.1 + 0.25 * load / (load + 500)
        effectors = (effectors + h) * np.exp(h * (births - deaths))
    cost = 0.1 * virus + 20_000 * rti**2 + 2000 * pi**2 - 1000 * effectors
    return np.vstack([healthy, infected, virus, effectors]).T, -cost / 1e6, np.zeros(len(states), bool)


HIV = Problem(
    target=Task(infect, partial(hiv, rti_efficacy=0.7)),
    source=Task(infect, partial(hiv, rti_efficacy=0.77)),
    gamma=0.98,
    features=("t_cells", "macrophages", "infected_t_cells", "infected_macrophages", "virus", "effectors"),
    actions=("none", "rti", "pi", "both"),
    sizes=(20, 120),
    log_length=80,
    horizon=120,
    rollouts=40,
    best=56.4,  # reached by a fitted policy; the optimum is unknown and may be far higher
)


def _confounder(states):
    return np.sin(np.pi * states[:, :2].prod(axis=1))


def treat_once(states, actions, rng, *, slope):
    """Setup A of Nie and Wager (2021), with the effect centred so that half are better off untreated."""
    x1, x2, x3, x4, x5 = states.T[:5]
    baseline = _confounder(states) + 2 * (x3 - 0.5) ** 2 + x4 + slope * x5
    outcome = rng.normal(baseline + np.where(actions, 0.5, -0.5) * (x1 + x2 - 1), 0.5)
    return states, outcome, np.ones(len(states), bool)


_CUBE = uniform([0] * 12, [1] * 12)
CONFOUNDED = Problem(
    target=Task(_CUBE, partial(treat_once, slope=0.5)),
    source=Task(_CUBE, partial(treat_once, slope=1.0)),
    practice=lambda states, rng: rng.binomial(1, _confounder(states).clip(0.1, 0.9)),
    gamma=0.0,
    features=tuple(f"x{j + 1}" for j in range(12)),
    actions=("control", "treated"),
    sizes=(300, 3000),
    log_length=1,
    horizon=1,
    rollouts=20_000,
    best=1.6088,  # treat where x1 + x2 > 1
)
