"""Transfer Fitted Q-Iteration. Research software, not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING

from transfqi.errors import DivergenceError, InputError
from transfqi.model import QModel, Recommendations
from transfqi.transitions import Transitions

# These need scikit-learn, which takes a second to import. A program that only asks a model is spared that.
_ON_DEMAND = {
    "GeneralTransferFQI": "transfqi.general",
    "TransferFQI": "transfqi.estimator",
    "evaluate_model": "transfqi.evaluation.policies",
}

if TYPE_CHECKING:
    from transfqi.estimator import TransferFQI
    from transfqi.evaluation.policies import evaluate_model
    from transfqi.general import GeneralTransferFQI
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module 'transfqi' has no attribute {name!r}")
        return getattr(import_module(_ON_DEMAND[name]), name)


__all__ = [
    "DivergenceError",
    "GeneralTransferFQI",
    "InputError",
    "QModel",
    "Recommendations",
    "TransferFQI",
    "Transitions",
    "evaluate_model",
]
