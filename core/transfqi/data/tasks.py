"""Logs turned into aligned arrays, in an order that depends on their content alone."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from transfqi.data.encoding import Encoder
from transfqi.data.transitions import Transitions, as_label
from transfqi.errors import InputError
from transfqi.types import Bools, Floats, Ints, Label


@dataclass(frozen=True)
class Task:
    """Encoded transitions. Continuing rows come before terminal ones, and each lot is sorted by action."""

    name: str
    n_actions: int
    states: Floats  # (n, d)
    actions: Ints
    rewards: Floats
    next_states: Floats  # (n, d)
    terminal: Bools
    episodes: Ints  # 0, 1, ... with no holes
    steps: Ints  # the place of each row in its episode
    available: Bools | None  # (n, actions)
    next_available: Bools | None
    propensities: Floats | None

    def __len__(self) -> int:
        return len(self.rewards)

    @cached_property
    def n_episodes(self) -> int:
        return int(self.episodes.max()) + 1

    @cached_property
    def n_continuing(self) -> int:
        return int((~self.terminal).sum())

    def take(self, rows: Ints) -> Self:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any]
        # Through the transpose, so that each feature stays contiguous.
        taken = {name: c.T.take(rows, axis=-1).T for name, c in columns.items() if isinstance(c, np.ndarray)}
        taken["episodes"] = np.unique(taken["episodes"], return_inverse=True)[1]
        return replace(self, **taken)

    def folds(self, count: int, seed: int) -> Ints:
        """Each row's fold; an episode is never split."""
        return (np.random.default_rng(seed).permutation(self.n_episodes) % count)[self.episodes]


def value_bounds(tasks: Sequence[Task], gamma: float) -> tuple[float, float]:
    """A return is an average of terminal rewards and of other rewards over (1 - gamma), so they bound it."""
    extremes = np.concatenate([np.where(t.terminal, t.rewards, t.rewards / (1 - gamma)) for t in tasks])
    return float(extremes.min()), float(extremes.max())


def align(
    logs: Sequence[Transitions], listed: Sequence[Label] | None
) -> tuple[Encoder, tuple[Label, ...], list[Task]]:
    """Match the logs, the target's first, by feature name and action label."""
    encoder, labels = Encoder.from_logs(logs), match_actions(logs, listed)
    names = [log.name or (f"source {k}" if k else "target") for k, log in enumerate(logs)]
    if len(set(names)) < len(names):
        raise InputError("two tasks have the same name")
    return encoder, labels, [encode_task(*pair, encoder, labels) for pair in zip(logs, names, strict=True)]


def match_actions(logs: Sequence[Transitions], listed: Sequence[Label] | None) -> tuple[Label, ...]:
    logged = {as_label(value) for log in logs for value in set(log.actions.tolist())}
    if listed is None:
        labels = sorted(logged, key=lambda label: (isinstance(label, str), label))
    else:
        labels = [as_label(label) for label in listed]
    if unlisted := logged - set(labels):
        raise InputError(f"actions omits the logged actions {sorted(unlisted, key=str)}")
    if len(logged) < 2:
        raise InputError("only one action was logged, so there is nothing to choose between")
    return tuple(label for label in labels if label in logged)


def encode_task(log: Transitions, name: str, encoder: Encoder, labels: Sequence[Label]) -> Task:
    index = {label: position for position, label in enumerate(labels)}
    actions = np.array([index[label] for label in log.actions.tolist()])
    states = encoder.encode(log.states)
    next_states = np.full_like(states, np.nan)
    if (continuing := ~log.terminal).any():
        next_states[continuing] = encoder.encode({f: c[continuing] for f, c in log.next_states.items()})
    content = [log.rewards, *(states[:, j] for j in np.argsort(encoder.features))]
    episodes, steps = _number_episodes(log.episodes, content)
    task = Task(
        name,
        len(labels),
        states,
        actions,
        log.rewards,
        next_states,
        log.terminal,
        episodes,
        steps,
        *_availability(log, labels, actions),
        log.propensities,
    )
    in_time = np.argsort(episodes * (steps.max() + 1) + steps)
    block = (log.terminal * len(labels) + actions).astype(np.int32)
    return task.take(in_time[np.argsort(block[in_time], kind="stable")])


def _availability(
    log: Transitions, labels: Sequence[Label], actions: Ints
) -> tuple[Bools | None, Bools | None]:
    if not log.available:
        return None, None
    if log.available.keys().isdisjoint(labels):
        raise InputError(f"available names none of the logged actions, which are {list(labels)}")
    now, after = (
        np.array([flags.get(label, np.ones(len(log), bool)) for label in labels]).T
        for flags in (log.available, log.next_available)
    )
    if not (possible := now[np.arange(len(log)), actions]).all():
        raise InputError(f"the action of row {possible.argmin()} is marked as not available")
    if (stuck := ~after.any(1) & ~log.terminal).any():
        raise InputError(f"no logged action is available after row {stuck.argmax()}, which is not terminal")
    return now, after


def greedy(q: Floats, available: Bools | None) -> Ints:
    """The best available action in each row of (n, actions) values."""
    return np.asarray((q if available is None else np.where(available, q, -np.inf)).argmax(1))


def best_available(q: Floats, available: Bools | None) -> Floats:
    """The max of (actions, n) values over the actions open in each of the first n rows."""
    return np.asarray((q if available is None else np.where(available[: q.shape[1]].T, q, -np.inf)).max(0))


def _number_episodes(ids: NDArray[Any], content: list[Floats]) -> tuple[Ints, Ints]:
    """Number episodes by what they hold, so that folds do not depend on ids or on the order of rows."""
    _, episodes, lengths = np.unique(
        ids.astype(str) if ids.dtype == object else ids, return_inverse=True, return_counts=True
    )
    order, starts = np.argsort(episodes, kind="stable"), lengths.cumsum() - lengths
    steps = np.empty_like(order)
    steps[order] = np.arange(len(order)) - np.repeat(starts, lengths)
    keys = [np.fmax.reduceat(column[order], starts) for column in content]
    return np.argsort(np.lexsort([*keys, lengths]))[episodes], steps
