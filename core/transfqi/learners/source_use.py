"""How far the default learner used each source, with the reason in plain words."""

import numpy as np

from transfqi.data.tasks import Task
from transfqi.regression.transfer import TransferRegression
from transfqi.results import SourceUse

Parts = dict[str, TransferRegression]

_NEGLIGIBLE, _NEARLY_ALL = 0.1, 0.7  # weights; they choose words only, and do not change the fit
_TOPICS = {"reward": "rewards", "future": "how states change", "ending": "how episodes end"}


def nearest_method(parts: Parts) -> str:
    """The one of the paper's methods that the default came nearest to."""
    using = [part for part in parts.values() if part.weights.max() > _NEGLIGIBLE]
    if not using:
        return "no-transfer"
    is_corrected = any(part.corrected or part.weights.min() < _NEARLY_ALL for part in using)
    return "two-step" if is_corrected else "one-step"


def describe_use(parts: Parts, k: int, source: Task) -> SourceUse:
    weights = {name: part.weights * (k in part.members) for name, part in parts.items()}
    # With a single decision, the regression of endings holds the whole outcome.
    topics = {"ending": "outcomes"} if parts.keys() == {"ending"} else _TOPICS
    verdicts: dict[str, list[str]] = {}
    for name, (shared, contrasts) in weights.items():
        verdicts.setdefault(_verdict(k in parts[name].members, shared, contrasts), []).append(topics[name])
    sentences = [f"On {' and '.join(about)}, {verdict}." for verdict, about in verdicts.items()]
    return SourceUse(
        name=source.name,
        transitions=len(source),
        used=any(pair.max() > _NEGLIGIBLE for pair in weights.values()),
        weight=float(np.mean([contrasts for _, contrasts in weights.values()] or 0)),
        weights={name: {"shared": float(s), "contrasts": float(c)} for name, (s, c) in weights.items()},
        reason=" ".join(sentences) or "Not used: the rewards hold nothing to learn.",
    )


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
