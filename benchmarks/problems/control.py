"""Control problems. All are logged under uniformly random actions."""

from functools import partial

import numpy as np

from benchmarks.problems.base import Problem, Task, uniform


def cart_pole(states, actions, rng, *, half_length):
    """Balance a pole on a cart (Barto, Sutton and Anderson 1983). The constants are Gymnasium's."""
    pole_mass, total_mass, gravity, seconds = 0.1, 1.1, 9.8, 0.02
    _, velocity, angle, spin = states.T
    lever = pole_mass * half_length / total_mass
    drive = np.where(actions == 1, 10, -10) / total_mass + lever * spin**2 * np.sin(angle)
    inertia = half_length * (4 / 3 - pole_mass / total_mass * np.cos(angle) ** 2)
    angular = (gravity * np.sin(angle) - drive * np.cos(angle)) / inertia
    linear = drive - lever * angular * np.cos(angle)
    moved = states + seconds * np.column_stack([velocity, linear, spin, angular])
    return moved, np.ones(len(states)), (abs(moved[:, 0]) > 2.4) | (abs(moved[:, 2]) > 0.2095)


_UPRIGHT = uniform([-0.05] * 4, [0.05] * 4)
CART_POLE = Problem(
    target=Task(_UPRIGHT, partial(cart_pole, half_length=0.5)),
    source=Task(_UPRIGHT, partial(cart_pole, half_length=0.75)),
    gamma=0.98,
    features=("position", "velocity", "angle", "spin"),
    actions=("left", "right"),
    sizes=(20, 300),
    log_length=100,
    horizon=200,
    rollouts=100,
    best=49.12,  # the pole never falls: (1 - 0.98^200) / 0.02
)


def puddles(states, actions, rng, *, offset):
    """Walk to the top right corner and keep dry (Boyan and Moore 1995; the constants of Sutton 1996)."""
    stride, radius = 0.05, 0.1
    moved = states + rng.normal(0, 0.01, states.shape)
    moved[np.arange(len(states)), actions // 2] += np.where(actions % 2, stride, -stride)
    moved = moved.clip(0, 1)
    x, y = moved[:, 0] - offset, moved[:, 1]
    to_lying = np.hypot(x - x.clip(0.1, 0.45), y - 0.75)
    to_standing = np.hypot(x - 0.45, y - y.clip(0.4, 0.8))
    wetness = np.maximum(radius - to_lying, 0) + np.maximum(radius - to_standing, 0)
    return moved, -1 - 400 * wetness, moved[:, 0] + y >= 1.9


_SQUARE = uniform([0, 0], [1, 1])
PUDDLES = Problem(
    target=Task(_SQUARE, partial(puddles, offset=0.0)),
    source=Task(_SQUARE, partial(puddles, offset=-0.1)),
    gamma=0.95,
    features=("x", "y"),
    actions=("left", "right", "down", "up"),
    sizes=(100, 800),
    log_length=10,
    horizon=80,
    rollouts=500,
    best=-13.11,  # by planning in the simulator
)


def mountain_car(states, actions, rng, *, engine):
    """Rock a weak car out of a valley (Moore 1990; the constants of Sutton and Barto 2018)."""
    position, velocity = states.T
    velocity = (velocity + engine * (actions - 1) - 0.0025 * np.cos(3 * position)).clip(-0.07, 0.07)
    position = (position + velocity).clip(-1.2, 0.5)
    velocity = np.where(position <= -1.2, 0, velocity)
    return np.column_stack([position, velocity]), np.full(len(states), -1.0), position >= 0.5


VALLEY = (-1.2, -0.07), (0.5, 0.07)
MOUNTAIN_CAR = Problem(
    target=Task(uniform(*VALLEY), partial(mountain_car, engine=0.001)),
    source=Task(uniform(*VALLEY), partial(mountain_car, engine=0.0013)),
    gamma=0.98,
    features=("position", "velocity"),
    actions=("reverse", "coast", "forward"),
    sizes=(100, 800),
    log_length=10,
    horizon=200,
    rollouts=500,
    best=-29.09,  # by value iteration: see planning.py
)


def pendulum(states, actions, rng, *, mass):
    """Swing a rod up to angle 0 with a motor too weak to lift it (Gymnasium's Pendulum, with 3 torques)."""
    gravity, seconds = 10, 0.05
    angle, spin = states.T
    torque = 2.0 * (actions - 1)
    cost = angle**2 + 0.1 * spin**2 + 0.001 * torque**2
    spin = (spin + seconds * (1.5 * gravity * np.sin(angle) + 3 * torque / mass)).clip(-8, 8)
    angle = (angle + seconds * spin + np.pi) % (2 * np.pi) - np.pi
    return np.column_stack([angle, spin]), -cost, np.zeros(len(states), bool)


_SWINGING = uniform([-np.pi, -4], [np.pi, 4])  # wider than Gymnasium's ±1, so short logs cover the swing
PENDULUM = Problem(
    target=Task(_SWINGING, partial(pendulum, mass=1.0)),
    source=Task(_SWINGING, partial(pendulum, mass=0.8)),
    gamma=0.97,
    features=("angle", "spin"),
    actions=("negative", "none", "positive"),
    sizes=(60, 500),
    log_length=15,
    horizon=150,
    rollouts=300,
    best=-87.26,  # by value iteration: see planning.py
)
