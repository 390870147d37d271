"""How often the card's intervals hold the truth, and its verdict finds the gain.

python -m benchmarks.coverage [NAME...] [--runs N] [--seed S]
"""

import argparse
from multiprocessing import Pool

import numpy as np

from benchmarks.problems import PROBLEMS
from tests.core.worlds import weaning_log
from transfqi import TransferFQI
from transfqi_service.demo import world

WEANING_SIZES = 60, 150  # patients of the target, and of each source
COLUMNS = ("Intervals", "Above the truth", "Below it", "A baseline missed", "Verdicts of `better`")


def run(name: str, seed: int, index: int) -> tuple[bool, ...]:
    """One draw of the logs, scored for each of `COLUMNS`."""
    rng = np.random.default_rng([seed, index])
    if name == "weaning":
        sources = [weaning_log(hospital, WEANING_SIZES[1], rng) for hospital in world.SOURCES]
        gamma, target = world.GAMMA, weaning_log(world.TARGET, WEANING_SIZES[0], rng)
        value, practice = world.TARGET.value, world.usual_care(rng)
    else:
        problem = PROBLEMS[name]
        gamma, target = problem.gamma, problem.log(problem.sizes[0], rng)
        sources = [problem.log(problem.sizes[1], rng, source=True)]
        value, practice = problem.value, None
    fit = TransferFQI(gamma=gamma, evaluate=True, threads=1).fit(target, sources)
    report = fit.report_.evaluation
    if (claim := report.policy_value) is None:
        return (False,) * len(COLUMNS)
    truth, constant = value(fit.predict), report.baselines["best_constant"]
    baselines = [(report.logged_value, value(practice))]
    if constant.value:
        baselines.append((constant.value, value(lambda states: np.full(len(states), constant.action))))
    missed = any(not each.low <= true <= each.high for each, true in baselines)
    return True, claim.low > truth, claim.high < truth, missed, report.conclusion == "better"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["weaning", *PROBLEMS])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"| Problem | Runs | {' | '.join(COLUMNS)} |\n| --- |{' ---: |' * (len(COLUMNS) + 1)}")
    with Pool(2) as pool:
        for name in arguments.names:
            counts = np.sum(
                pool.starmap(run, [(name, arguments.seed, i) for i in range(arguments.runs)], 1), 0
            )
            print(f"| {name} | {arguments.runs} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
