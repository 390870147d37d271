"""From episodes' scores to the card's figures and a verdict."""

from dataclasses import replace
from typing import Any, Literal

from transfqi.data.tasks import Task
from transfqi.evaluation.estimators import Nuisances, Scorer
from transfqi.evaluation.intervals import FEWEST_EFFECTIVE, Intervals
from transfqi.results import Baseline, EvaluationReport, Interval
from transfqi.types import Goal

_MOST_UNTRIED = 0.25
_CANNOT_TELL = "There is too little data to tell whether the policy beats logged practice"
_ASSUMPTION = "assuming no hidden confounding (the features hold all that drove the logged decisions)"


def no_estimate(task: Task, reason: str, **known: Any) -> EvaluationReport:
    verdict = f"{_CANNOT_TELL}, even {_ASSUMPTION}: {reason}."
    return EvaluationReport(
        conclusion="no_estimate", verdict=verdict, reason=reason, episodes=task.n_episodes, **known
    )


def summarise(
    task: Task,
    scorer: Scorer,
    fitted: dict[str, Nuisances],
    plain: Intervals,
    untried: float,
    unsettled: float,
    goal: Goal,
) -> EvaluationReport:
    """Two shares of the rows temper the result.

    In `untried`, the policy picks an action that is rarely tried there. In `unsettled`, the folds' policies
    disagree: each is scored on episodes that shaped the others, and none is quite the policy served.
    """
    widened = replace(plain, widening=1 + unsettled)
    scores = {name: scorer.fitted(nuisances) for name, nuisances in fitted.items()}
    sizes = {name: scorer.effective_sizes(nuisances)[0] for name, nuisances in fitted.items()}
    policy, size = fitted["policy"], sizes["policy"]
    known: dict[str, Any] = {
        "logged_value": _in_units(plain.of_value(scores["logged"], sizes["logged"]), goal),
        "effective_sample_size": size,
        "rarely_tried_share": untried,
    }
    if size < FEWEST_EFFECTIVE:
        reason = f"the logged decisions match the policy's as often as {size:.0f} whole episodes would"
        return no_estimate(task, f"{reason}, and an estimate needs {FEWEST_EFFECTIVE}", **known)
    if untried > _MOST_UNTRIED:
        reason = f"in {untried:.0%} of states the policy picks an action rarely tried there"
        return no_estimate(task, reason, **known)

    def compared(name: str) -> Baseline:
        return Baseline(
            value=_in_units(widened.of_value(scores[name], sizes[name]), goal),
            improvement=widened.of_gain(scores["policy"], scores[name], min(size, sizes[name])),
        )

    improvement = compared("logged").improvement
    if improvement is None:
        return no_estimate(task, "a few episodes outweigh all the others", **known)
    conclusion, verdict = _verdict(improvement, goal)
    weighted_size = scorer.effective_sizes(policy)[1]
    return EvaluationReport(
        conclusion=conclusion,
        verdict=verdict,
        episodes=task.n_episodes,
        policy_value=compared("policy").value,
        improvement=improvement,
        baselines={name: compared(name) for name in fitted if name not in ("policy", "logged")},
        estimators={
            "fitted_q": compared("policy").value,
            "importance_sampling": _in_units(
                widened.of_value(scorer.importance_sampled(policy), weighted_size), goal
            ),
            "doubly_robust": _in_units(widened.of_value(scorer.doubly_robust(policy), weighted_size), goal),
            "importance_sampling_effective_size": weighted_size,
        },
        **known,
    )


def _in_units(value: Interval | None, goal: Goal) -> Interval | None:
    if value is None or goal == "maximize":
        return value
    return Interval(estimate=0 - value.estimate, low=0 - value.high, high=0 - value.low)


def _verdict(improvement: Interval, goal: Goal) -> tuple[Literal["better", "worse", "unclear"], str]:
    figures = "{estimate:+.3g} (95% interval {low:+.3g} to {high:+.3g})".format(**improvement)
    if goal == "minimize":
        figures += ", where a positive figure is a lower outcome"
    if improvement.low > 0:
        return "better", f"The policy looks better than logged practice, by {figures}, {_ASSUMPTION}."
    if improvement.high < 0:
        return "worse", f"The policy looks worse than logged practice, by {figures}, {_ASSUMPTION}."
    return "unclear", (f"{_CANNOT_TELL}: the difference is {figures}, {_ASSUMPTION}.")
