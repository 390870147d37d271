"""What a fitted policy does in the target's states, as plain data for a report to draw."""

from typing import Any

import numpy as np

from transfqi._types import Floats
from transfqi.model import QModel
from transfqi.tasks import Task, greedy

_POINTS = 15
_MOST_SLICES = 12


def portrait(model: QModel, target: Task) -> dict[str, Any]:
    recommended = greedy(model.encoded_q(target.states), target.available)
    agreement = np.zeros((target.n_actions, target.n_actions), int)
    np.add.at(agreement, (target.actions, recommended), 1)
    slices = [_slice(model, target, feature) for feature in range(len(model.features))]
    return {
        "typical_state": {
            name: _raw(model, name, model.typical[[j]])[0] for j, name in enumerate(model.features)
        },
        "logged_by_recommended": agreement.tolist(),
        "slices": sorted(filter(None, slices), key=_sway, reverse=True)[:_MOST_SLICES],
    }


def _slice(model: QModel, target: Task, feature: int) -> dict[str, Any] | None:
    """Q along one feature, with the others at their typical values."""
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
    return {
        "feature": name,
        "values": _raw(model, name, values),
        "q_values": model.encoded_q(states).tolist(),
    }


def _sway(piece: dict[str, Any]) -> float:
    """How far the feature moves the actions relative to each other."""
    q = np.array(piece["q_values"])
    return float(np.ptp(q - q.mean(1, keepdims=True), axis=0).max())


def _raw(model: QModel, name: str, values: Floats) -> list[float | str | None]:
    levels = model.categories.get(name)
    return [None if np.isnan(value) else levels[int(value)] if levels else value for value in values.tolist()]
