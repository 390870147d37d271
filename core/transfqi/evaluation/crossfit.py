"""Cross-fitting: each episode is scored under a policy, and an evaluation, that were fitted without it."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from statistics import mode

import numpy as np

from transfqi.data.ranges import rare_below
from transfqi.data.tasks import Task, best_available, greedy, value_bounds
from transfqi.evaluation.estimators import Fold, Nuisances, Scorer
from transfqi.evaluation.intervals import Intervals
from transfqi.evaluation.summary import no_estimate, summarise
from transfqi.evaluation.terms import Terms
from transfqi.iteration import part_of
from transfqi.regression.propensity import probabilities
from transfqi.results import EvaluationReport, Propensities
from transfqi.settings import Settings
from transfqi.types import Bools, Floats, Ints, Label, Progress

# From the training episodes to Q-functions by name, "policy" first. Each maps n states to (n, actions).
Learn = Callable[[Task, Progress], dict[str, Callable[[Floats], Floats]]]

_FEWEST_EPISODES = 20
_LEAST_PROPENSITY = 0.01  # of a modelled one, times the chance of a uniform choice


def evaluate(
    task: Task,
    levels: Sequence[int],
    labels: Sequence[Label],
    learn: Learn,
    settings: Settings,
    progress: Progress,
) -> EvaluationReport:
    """The `evaluation` of a model card."""
    if task.n_episodes < _FEWEST_EPISODES:
        return no_estimate(
            task, f"there are {task.n_episodes} episodes, and an estimate needs {_FEWEST_EPISODES}"
        )
    if np.ptp(task.rewards) == 0:
        return no_estimate(task, "every reward is the same")
    # With no future to count, every row is a decision of its own, and an episode is only a cluster of them.
    whole, task = task, task if settings.gamma else replace(task, steps=np.zeros_like(task.steps))
    log = _Log(task, levels, settings)
    count = 4 if len(task) < 20_000 else 3
    folds, policies, constants = task.folds(count, settings.seed), [], []
    fitted: dict[str, Nuisances] = {}
    for index in range(count):
        held_out = folds == index
        q_functions = learn(whole.take(np.flatnonzero(~held_out)), part_of(progress, index, index + 1, count))
        qs = {name: q(task.states) for name, q in q_functions.items()}
        fold = log.fold(~held_out, qs["policy"], q_functions["policy"](task.next_states[: task.n_continuing]))
        choices = {name: greedy(q, task.choosable) for name, q in qs.items()}
        constants.append(log.best_constant(fold, ~held_out))
        choices["best_constant"] = log.always(constants[-1])
        policies.append(choices["policy"])
        ratios = {"logged": np.ones(len(task))} | {name: log.ratio(each) for name, each in choices.items()}
        for name, ratio in ratios.items():
            fitted[name] = _merged(fitted.get(name), fold.nuisances(ratio, log.bounds), held_out)

    rows = np.arange(len(task))
    untried = log.chances[rows, np.array(policies)[folds, rows]] < rare_below(task.n_actions)
    unsettled = np.ptp(policies, axis=0) > 0
    scorer, intervals = Scorer(task, settings.gamma), Intervals.on(task, settings.gamma, folds, log.bounds)
    report = summarise(
        task, scorer, fitted, intervals, float(untried.mean()), float(unsettled.mean()), settings.goal
    )
    if baselines := report.baselines:
        first, *later = (labels[action] for action in mode(constants))
        action = ", then ".join(map(str, (first, *later))) if later else first
        baselines["best_constant"] = replace(baselines["best_constant"], action=action)
    return replace(report, folds=count, propensities=log.propensity_source)


class _Log:
    """What every fold needs to know of the logged task."""

    def __init__(self, task: Task, levels: Sequence[int], settings: Settings) -> None:
        self._task, self._gamma, self.bounds = task, settings.gamma, value_bounds([task], settings.gamma)
        self._stage = task.stages.index(task.states) if task.stages else np.zeros(len(task), int)
        self._terms = Terms(task, levels)
        log_odds, error = self._terms.behaviour(settings.seed)
        self.chances = probabilities(log_odds, task.available)
        modelled = self.chances[np.arange(len(task)), task.actions].clip(_LEAST_PROPENSITY / task.n_actions)
        logged = np.full(len(task), np.nan) if task.propensities is None else task.propensities
        self._propensities = np.where(is_modelled := np.isnan(logged), modelled, logged)
        self.propensity_source = Propensities(
            source="modelled" if is_modelled.all() else "partly logged" if is_modelled.any() else "logged",
            calibration_error=error if is_modelled.any() else None,
        )

    def fold(self, training: Bools, q: Floats, next_q: Floats) -> Fold:
        phi, next_phi = self._terms.with_value(
            best_available(q.T, self._task.choosable), best_available(next_q.T, self._task.next_choosable)
        )
        return Fold(self._task, training, phi, next_phi, self._terms.ridge, self._gamma)

    def ratio(self, choices: Ints) -> Floats:
        return np.asarray((choices == self._task.actions) / self._propensities)

    def always(self, actions: tuple[int, ...]) -> Ints:
        """Each stage's action wherever it is available, and the usual one elsewhere."""
        wanted = np.arange(self._task.n_actions) == np.take(actions, self._stage)[:, None]
        return greedy(self.chances + 2 * wanted, self._task.choosable)

    def best_constant(self, fold: Fold, training: Bools) -> tuple[int, ...]:
        """One action for each stage. After each first action, the others are chosen from the last back."""
        task, options = self._task, []
        for stage in range(self._stage.max() + 1):
            counts = np.bincount(task.actions[training & (self._stage == stage)], minlength=task.n_actions)
            counts[list(task.excluded)] = -1
            options.append(np.flatnonzero(counts >= min(_FEWEST_EPISODES, counts.max())).tolist())

        def value(actions: tuple[int, ...]) -> float:
            return fold.start_value(self.ratio(self.always(actions)))

        regimes = [(first, *(each[0] for each in options[1:])) for first in options[0]]
        for t in range(len(options) - 1, 0, -1):
            regimes = [
                max(((*each[:t], a, *each[t + 1 :]) for a in options[t]), key=value) for each in regimes
            ]
        return max(regimes, key=value)


def _merged(old: Nuisances | None, new: Nuisances, rows: Bools) -> Nuisances:
    if old is None:
        return new
    return replace(
        old, **{f.name: np.where(rows, getattr(new, f.name), getattr(old, f.name)) for f in fields(old)}
    )
