"""Whether and how far a fit used each source, with the reason in plain words."""

from typing import Any

import numpy as np

from transfqi.adaptive import Adaptive
from transfqi.fitting import Fit

_NEGLIGIBLE, _NEARLY_ALL = 0.1, 0.7
_TOPICS = {"reward": "rewards", "future": "how states change", "ending": "how episodes end"}


def usage(fit: Fit, k: int) -> dict[str, Any]:
    """The card's account of task k."""
    learner = fit.learner
    if k >= len(learner.designs):
        reason = "Left out: no basis size gave a steady fit with the sources, so the target was used alone."
        return {"used": False, "weight": 0.0, "reason": reason}
    if isinstance(learner, Adaptive):
        return _borrowed(learner, k)
    share = len(learner.designs[k].task) / sum(len(design.task) for design in learner.designs)
    reason = f"Pooled as the method requires, unscreened; it holds {share:.0%} of all rows."
    return {"used": True, "weight": share, "reason": reason}


def method_in_effect(learner: Adaptive) -> str:
    """The one of the paper's methods that the default came nearest to."""
    parts = [part for part in learner.parts.values() if part.trust.max() > _NEGLIGIBLE]
    if not parts:
        return "no-transfer"
    return (
        "two-step" if any(part.corrected or part.trust.min() < _NEARLY_ALL for part in parts) else "one-step"
    )


def _borrowed(learner: Adaptive, k: int) -> dict[str, Any]:
    trust = {name: part.trust * (k in part.members) for name, part in learner.parts.items()}
    verdicts: dict[str, list[str]] = {}
    for name, (shared, contrasts) in trust.items():
        verdicts.setdefault(_verdict(k in learner.parts[name].members, shared, contrasts), []).append(
            _TOPICS[name]
        )
    sentences = [f"On {' and '.join(topics)}, {verdict}." for verdict, topics in verdicts.items()]
    return {
        "used": any(weights.max() > _NEGLIGIBLE for weights in trust.values()),
        "weight": float(np.mean([contrasts for _, contrasts in trust.values()] or 0)),
        "weights": {name: {"shared": float(s), "contrasts": float(c)} for name, (s, c) in trust.items()},
        "reason": " ".join(sentences) or "Not used: the rewards hold nothing to learn.",
    }


def _verdict(pooled: bool, shared: float, contrasts: float) -> str:
    if not pooled:
        return "it was left out, as the target was predicted better without it"
    if contrasts >= _NEARLY_ALL:
        return "it was used, as the target's rows do not contradict what it says of the actions"
    if contrasts > _NEGLIGIBLE:
        return "it was used in part, as the actions' effects look weaker or different in the target"
    if shared > _NEGLIGIBLE:
        return "it was used only to tell who does well, as the target contradicts what it says of the actions"
    return "it was not used, as the target's rows contradict it"
