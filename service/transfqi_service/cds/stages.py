"""What a model with stages needs to know at each of them."""

from collections.abc import Sequence

from transfqi import QModel


def feature(model: QModel) -> str:
    """The feature that numbers the stages; empty if there are none."""
    return model.features[model.encoder.stages.feature] if model.encoder.stages else ""


def values(model: QModel) -> list[float]:
    return model.encoder.stages.values.tolist() if model.encoder.stages else []


def features_known(model: QModel, at: Sequence[object]) -> list[str]:
    """The features that any of these stages knows."""
    assert model.encoder.stages
    known = model.encoder.stages.known[[value in at for value in values(model)]]
    return [name for name, column in zip(model.features, known.T, strict=True) if column.any()]
