"""Q-values along one feature at a time, for a report to draw."""

import numpy as np

from transfqi.data.tasks import Task
from transfqi.policy.model import QModel
from transfqi.results import Slice
from transfqi.types import Floats

_POINTS = 15
_MOST_SLICES = 12


def q_slices(model: QModel, target: Task) -> list[Slice]:
    """By stage, if there are any. The features that most change the choice come first."""
    stages, slices = target.stages, []
    for index, typical in enumerate(np.atleast_2d(model.typical)):
        stage = float(stages.values[index]) if stages else None
        states = target.states[stages.index(target.states) == index] if stages else target.states
        slices += [_slice(model, typical, column, feature, stage) for feature, column in enumerate(states.T)]
    strongest = sorted(filter(None, slices), key=_contrast_range, reverse=True)[:_MOST_SLICES]
    return sorted(strongest, key=lambda piece: piece.stage or 0)


def _slice(model: QModel, typical: Floats, column: Floats, feature: int, stage: float | None) -> Slice | None:
    name = model.features[feature]
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if name in model.categories:
        values = np.sort(values[np.argsort(-counts, kind="stable")[:_POINTS]])
    elif len(values) > _POINTS:
        low, high = np.nanquantile(column, [0.02, 0.98])
        values = np.unique(np.linspace(low, high, _POINTS))
    if len(values) < 2:
        return None
    states = np.tile(typical, (len(values), 1))
    states[:, feature] = values
    q = model.in_users_units(states, model.encoded_q(states))
    q_values = [[None if np.isnan(value) else value for value in row] for row in q.tolist()]
    return Slice(feature=name, values=model.encoder.decode(name, values), q_values=q_values, stage=stage)


def _contrast_range(piece: Slice) -> float:
    """How far the feature moves the actions relative to each other."""
    q = np.array(piece.q_values, float)
    q = q[:, ~np.isnan(q[0])]
    return float(np.ptp(q - q.mean(1, keepdims=True), axis=0).max())
