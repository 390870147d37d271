"""Q-values along one feature at a time, for a report to draw."""

import numpy as np

from transfqi.data.tasks import Task
from transfqi.policy.model import QModel
from transfqi.results import Slice

_POINTS = 15
_MOST_SLICES = 12


def q_slices(model: QModel, target: Task) -> list[Slice]:
    """The features that most change the choice come first."""
    slices = [_slice(model, target, feature) for feature in range(len(model.features))]
    return sorted(filter(None, slices), key=_contrast_range, reverse=True)[:_MOST_SLICES]


def _slice(model: QModel, target: Task, feature: int) -> Slice | None:
    name, column = model.features[feature], target.states[:, feature]
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if name in model.categories:
        values = np.sort(values[np.argsort(-counts, kind="stable")[:_POINTS]])
    elif len(values) > _POINTS:
        low, high = np.nanquantile(column, [0.02, 0.98])
        values = np.unique(np.linspace(low, high, _POINTS))
    if len(values) < 2:
        return None
    states = np.tile(model.typical, (len(values), 1))
    states[:, feature] = values
    q_values = model.encoded_q(states).tolist()
    return Slice(feature=name, values=model.encoder.decode(name, values), q_values=q_values)


def _contrast_range(piece: Slice) -> float:
    """How far the feature moves the actions relative to each other."""
    q = np.array(piece.q_values)
    return float(np.ptp(q - q.mean(1, keepdims=True), axis=0).max())
