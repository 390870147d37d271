"""The synthetic world of the paper's simulation, and its true Q*."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from transfqi import Transitions

Floats = NDArray[np.float64]

GAMMA = 0.6  # the paper gives none for its simulation; this is the one of its sepsis study
ACTIONS = (-1, 1)
_STEPS = 5
_DRIFT = 0.75 * np.array([1, -1, 1])
_NOISE = 0.5
_NODES = np.linspace(-3, 3, 31)  # for integrating over the next state, before its tanh
_SWEEPS = 25  # GAMMA to this power is below 1e-5


def initial_states(rng: np.random.Generator, n: int) -> Floats:
    return np.tanh(rng.normal(size=(n, 3)))


@dataclass(frozen=True)
class World:
    """r = a x'Cx + noise, and the next state is tanh(0.75 diag(a, -a, a) x + noise)."""

    c: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        return cls(rng.normal(0, np.where(np.eye(3), 1, 0.5)))

    def log(self, rng: np.random.Generator, trajectories: int, name: str | None = None) -> Transitions:
        """Trajectories under random actions. They stop, but do not end."""
        actions = rng.choice(ACTIONS, (trajectories, _STEPS))
        path = [initial_states(rng, trajectories)]
        for action in actions.T:
            path.append(np.tanh(rng.normal(action[:, None] * _DRIFT * path[-1], _NOISE)))
        states, next_states = np.hstack(path[:-1]).reshape(-1, 3), np.hstack(path[1:]).reshape(-1, 3)
        rewards = rng.normal(actions.ravel() * self._form(states), _NOISE)
        episodes = np.arange(trajectories).repeat(_STEPS)
        return Transitions(states, actions.ravel(), rewards, next_states, episodes=episodes, name=name)

    def q_star(self, states: Floats) -> Floats:
        """(n, 2) optimal values, in the order of ACTIONS."""
        columns = []
        for action in ACTIONS:
            future = np.einsum("ni,nj,nk,ijk->n", *_chances(states, action), self._values, optimize=True)
            columns.append(action * self._form(states) + GAMMA * future)
        return np.column_stack(columns)

    @cached_property
    def _values(self) -> Floats:
        """V* on the grid of nodes, by value iteration. The three coordinates move independently."""
        axis = np.tanh(_NODES)
        form = self._form(np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1))
        moves = {action: _chances(np.column_stack([axis] * 3), action) for action in ACTIONS}
        values = np.zeros_like(form)
        for _ in range(_SWEEPS):
            futures = {a: np.einsum("xi,yj,zk,ijk->xyz", *moves[a], values, optimize=True) for a in ACTIONS}
            values = np.max([a * form + GAMMA * futures[a] for a in ACTIONS], axis=0)
        return values

    def _form(self, states: Floats) -> Floats:
        form: Floats = (states @ self.c * states).sum(-1)
        return form


def _chances(states: Floats, action: int) -> Floats:
    """(3, n, nodes): the chance that each coordinate moves to each node."""
    means = (action * _DRIFT * states).T
    density = np.exp(-0.5 * ((_NODES - means[..., None]) / _NOISE) ** 2)
    chances: Floats = density / density.sum(-1, keepdims=True)
    return chances
