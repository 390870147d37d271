"""The two things that get evaluated: a fit on its own target, and a stored model on a new log."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from transfqi.data.tasks import Task, check_all_end, encode_task, match_actions
from transfqi.data.transitions import Fittable, as_one_task
from transfqi.errors import DivergenceError, InputError
from transfqi.evaluation.crossfit import evaluate
from transfqi.evaluation.summary import no_estimate
from transfqi.fitting.solution import Solution, fit_tasks
from transfqi.iteration import part_of
from transfqi.policy.model import QModel
from transfqi.results import EvaluationReport
from transfqi.settings import Settings
from transfqi.types import Floats, Label, Progress

QFunction = Callable[[Floats], Floats]


def evaluate_fit(
    tasks: Sequence[Task],
    levels: Sequence[int],
    labels: Sequence[Label],
    settings: Settings,
    progress: Progress,
) -> EvaluationReport:
    """Every fold repeats the whole fit, with its choice of basis, shrinkage and sources."""

    def learn(training: Task, progress: Progress) -> dict[str, QFunction]:
        fit = fit_tasks([training, *tasks[1:]], levels, settings, part_of(progress, 0, 0.7))
        fits = {"policy": fit} | ({"target_only": fit.alone(settings)} if tasks[1:] else {})
        return {name: _q_function(each) for name, each in fits.items()}

    try:
        return evaluate(tasks[0], levels, labels, learn, settings, progress)
    except (DivergenceError, InputError) as error:
        return no_estimate(tasks[0], f"the fit could not be repeated on part of the target ({error})")


def evaluate_model(
    model: QModel, log: Fittable, *, seed: int = 0, progress: Progress | None = None
) -> EvaluationReport:
    """Estimate what the model's greedy policy is worth on a log that it was not fitted to."""
    log = as_one_task(log)
    labels = (*model.actions, *(label for label in match_actions([log], None) if label not in model.actions))
    encoder, unknown = model.encoder, len(labels) - len(model.actions)
    if stages := encoder.stages:
        encoder = replace(
            encoder, stages=replace(stages, offered=np.pad(stages.offered, [(0, 0), (0, unknown)]))
        )
    task = encode_task(log, "the log", encoder, labels, model.goal, model.excluded)
    if model.gamma == 1 and not stages:
        check_all_end(task.name, task.n_unended)

    def q_function(x: Floats) -> Floats:
        q = model.sieve.combine(x, model.coef)
        return np.pad(q, [(0, 0), (0, unknown)], constant_values=-np.inf)

    with threadpool_limits(1):
        report = evaluate(
            task,
            encoder.levels,
            labels,
            lambda training, progress: {"policy": q_function},
            Settings(gamma=model.gamma, goal=model.goal, seed=seed),
            progress or (lambda share: None),
        )
    flagged = model.flagged_features(task.states)
    return replace(report, flagged_share={code: float(rows.any(1).mean()) for code, rows in flagged.items()})


def _q_function(fit: Solution) -> QFunction:
    sieve, coef = fit.sieve, fit.coef  # not the fit itself, whose designs are large
    return lambda x: sieve.combine(x, coef)
