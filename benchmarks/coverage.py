"""How often the card's intervals hold the truth, and its verdict finds the gain.

python -m benchmarks.coverage [NAME...] [--runs N] [--seed S] [--new-logs K]
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from multiprocessing import Pool

import numpy as np

from benchmarks.problems import PROBLEMS
from tests.core.worlds import weaning_log
from transfqi import TransferFQI, evaluate_model
from transfqi.results import EvaluationReport
from transfqi_service.demo import world

WEANING_SIZES = 60, 150  # patients of the target, and of each source
COLUMNS = (
    "Intervals",
    "Above the truth",
    "Below it",
    "The gain's missed",
    "A baseline's missed",
    "Verdicts of `better`",
)


def run(name: str, seed: int, new_logs: int, index: int) -> list[tuple[bool, ...]]:
    """One fit, judged by its own card, or else by an evaluation on each of some new logs."""
    rng = np.random.default_rng([seed, index])
    if name == "weaning":
        sources = [weaning_log(hospital, WEANING_SIZES[1], rng) for hospital in world.SOURCES]
        gamma, draw = world.GAMMA, partial(weaning_log, world.TARGET, WEANING_SIZES[0], rng)
        target, value, practice = draw(), world.TARGET.value, world.usual_care(rng)
    else:
        problem = PROBLEMS[name]
        gamma, draw = problem.gamma, partial(problem.log, problem.sizes[0], rng)
        target, sources = draw(), [problem.log(problem.sizes[1], rng, source=True)]
        value, practice = problem.value, None
    fit = TransferFQI(gamma=gamma, evaluate=not new_logs, threads=1).fit(target, sources)
    reports = [evaluate_model(fit.model_, draw()) for _ in range(new_logs)] or [fit.report_.evaluation]
    always = cache(lambda action: value(lambda states: np.full(len(states), action)))
    truths = value(fit.predict), value(practice)
    return [score(report, *truths, always) for report in reports]


def score(report: EvaluationReport, policy: float, logged: float, always: Callable) -> tuple[bool, ...]:
    """For each of `COLUMNS`, given the true values."""
    if (claim := report.policy_value) is None:
        return (False,) * len(COLUMNS)

    def misses(interval, truth: float) -> bool:
        return not interval.low <= truth <= interval.high

    constant = report.baselines["best_constant"]
    return (
        True,
        claim.low > policy,
        claim.high < policy,
        misses(report.improvement, policy - logged),
        misses(report.logged_value, logged)
        or bool(constant.value and misses(constant.value, always(constant.action))),
        report.conclusion == "better",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["weaning", *PROBLEMS])
    parser.add_argument("--runs", type=int, default=200, help="fits of each problem")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--new-logs", type=int, default=0, help="evaluate each model on so many new logs")
    arguments = parser.parse_args()
    print(f"| Problem | Runs | {' | '.join(COLUMNS)} |\n| --- |{' ---: |' * (len(COLUMNS) + 1)}")
    with Pool(2) as pool:
        for name in arguments.names:
            fits = pool.map(partial(run, name, arguments.seed, arguments.new_logs), range(arguments.runs), 1)
            scores = np.concatenate(fits)
            print(f"| {name} | {len(scores)} | {' | '.join(map(str, scores.sum(0)))} |", flush=True)


if __name__ == "__main__":
    main()
