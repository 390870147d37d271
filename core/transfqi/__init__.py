"""Transfer Fitted Q-Iteration. Research software, not a medical device."""

from transfqi.errors import DivergenceError, InputError
from transfqi.estimator import TransferFQI
from transfqi.evaluation.policies import evaluate_model
from transfqi.general import GeneralTransferFQI
from transfqi.model import QModel, Recommendations
from transfqi.transitions import Transitions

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
