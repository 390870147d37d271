"""Recompute `best` for three problems by value iteration on a grid: python -m benchmarks.problems.planning

Values between the nodes are bilinear. `best` is the simulated value of the resulting greedy policy.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline

from benchmarks.problems import PROBLEMS, Policy, control, inventory

GRIDS = {  # the lower and upper corners, nodes per feature, and simulated steps per node and action
    "mountaincar": (*control.VALLEY, 201, 1),
    "pendulum": ((-np.pi, -8), (np.pi, 8), 201, 1),
    "inventory": ((0, inventory.FORECASTS[0]), (inventory.CAPACITY, inventory.FORECASTS[1]), 21, 2000),
}


def plan(name: str) -> Policy:
    problem, (low, high, size, draws) = PROBLEMS[name], GRIDS[name]
    axes = np.linspace(low, high, size).T
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    knots = tuple(np.pad(axis, 1, mode="edge") for axis in axes)

    def weights(states):
        w = NdBSpline.design_matrix(np.ascontiguousarray(states), knots, 1)
        return sparse.csr_array((w.data, w.indices, w.indptr), shape=(len(states), len(nodes)))

    starts, rng = nodes.repeat(draws, axis=0), np.random.default_rng(0)
    average = sparse.kron(sparse.eye_array(len(nodes)), np.full((1, draws), 1 / draws), format="csr")
    model = []
    for action in range(len(problem.actions)):
        moved, rewards, terminal = problem.target.dynamics(starts, np.full(len(starts), action), rng)
        model.append((average @ rewards, average @ sparse.diags_array(1.0 - terminal) @ weights(moved)))
    q = np.zeros((len(model), len(nodes)))
    for _ in range(int(np.log(1e-5) / np.log(problem.gamma))):
        value = q.max(axis=0)
        q = np.array([reward + problem.gamma * (moves @ value) for reward, moves in model])
    return lambda states: (weights(states) @ q.T).argmax(axis=1)


if __name__ == "__main__":
    for name in GRIDS:
        print(f"{name}: best {PROBLEMS[name].value(plan(name)):.2f}, logged {PROBLEMS[name].value():.2f}")
