"""Small simulated decision problems, each with a target task and a related source.

The sources, the logged practice and the sizes are this project's choices, not the cited papers'.
"""

from benchmarks.problems import clinical, control, inventory, kinetics
from benchmarks.problems.base import Policy, Problem

__all__ = ["PROBLEMS", "Policy", "Problem"]

PROBLEMS: dict[str, Problem] = {
    "vitals": clinical.VITALS,
    "chemotherapy": clinical.CHEMOTHERAPY,
    "hiv": clinical.HIV,
    "cartpole": control.CART_POLE,
    "puddles": control.PUDDLES,
    "confounded": clinical.CONFOUNDED,
    "mountaincar": control.MOUNTAIN_CAR,
    "pendulum": control.PENDULUM,
    "inventory": inventory.INVENTORY,
    "infection": kinetics.INFECTION,
    "culture": kinetics.CULTURE,
    "fishery": kinetics.FISHERY,
}
