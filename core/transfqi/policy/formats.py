"""The stored form of a model. Its keys are spelled out here, so that no renamed field can change them."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

from transfqi.basis.components import Projection
from transfqi.basis.sieve import Sieve
from transfqi.data.encoding import Encoder
from transfqi.errors import InputError

if TYPE_CHECKING:
    from transfqi.policy.model import QModel

FORMAT = 1


def write(model: "QModel") -> dict[str, Any]:
    sieve, projection = model.sieve, model.sieve.projection
    parts = {
        "actions": model.actions,
        "gamma": model.gamma,
        "coef": model.coef,
        "_source_coefs": model.source_coefs,
        "_resamples": model.resamples,
        "_behaviour": model.behaviour,
        "_encoder": {"features": model.features, "categories": model.categories},
        "_sieve": {
            "knots": sieve.knots,
            "table": sieve.table,
            "starts": sieve.starts,
            "inputs": sieve.inputs,
            "degrees": sieve.degrees,
            "terms": sieve.terms,
            "projection": projection
            and {"numeric": projection.numeric, "centre": projection.centre, "axes": projection.axes},
        },
        "_bounds": model.bounds,
        "_ranges": model.ranges,
        "_typical": model.typical,
    }
    return {"format": FORMAT, "model": deepcopy(parts)}


def read(stored: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `QModel`."""
    if stored.get("format") != FORMAT:
        raise InputError(f"this version reads model format {FORMAT}, not {stored.get('format')}")
    parts = stored["model"]
    sieve, projection = parts["_sieve"], parts["_sieve"]["projection"]
    return {
        "actions": parts["actions"],
        "gamma": parts["gamma"],
        "coef": parts["coef"],
        "source_coefs": parts["_source_coefs"],
        "resamples": parts["_resamples"],
        "behaviour": parts["_behaviour"],
        "encoder": Encoder(parts["_encoder"]["features"], parts["_encoder"]["categories"]),
        "sieve": Sieve(
            knots=sieve["knots"],
            table=sieve["table"],
            starts=sieve["starts"],
            inputs=sieve["inputs"],
            degrees=sieve["degrees"],
            terms=sieve["terms"],
            projection=projection
            and Projection(projection["numeric"], projection["centre"], projection["axes"]),
        ),
        "bounds": parts["_bounds"],
        "ranges": parts["_ranges"],
        "typical": parts["_typical"],
    }
