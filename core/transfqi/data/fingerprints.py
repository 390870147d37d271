"""A few hashes by which a model knows the logs that it was fitted to."""

from collections.abc import Sequence

import numpy as np

from transfqi.data.repeats import Hashes, hash_episodes, hash_rows
from transfqi.data.tasks import Task

# For each task, a hash of the whole, and its smallest episode hashes (a bottom-k sketch).
Fingerprint = tuple[tuple[int, Hashes], ...]

SKETCH = 256  # 2 kB a task, and still a dozen hashes from a twentieth of its episodes
MIN_UNIQUE = 0.9  # where fewer episodes are unique, a new log would share many of them by chance
MIN_SHARE, MIN_SHARED = 0.3, 8  # well above the tenth that chance may then match, even in a small log


def fingerprint_of(tasks: Sequence[Task]) -> Fingerprint:
    return tuple((int(hashes.sum()), _sketch(hashes)) for hashes in map(_episode_hashes, tasks))


def was_fitted_on(fingerprint: Fingerprint, task: Task) -> bool:
    """Whether a log, encoded as the model encodes, is one of its tasks or overlaps much with one."""
    if not fingerprint:
        return False
    hashes = _episode_hashes(task)
    return any(whole == int(hashes.sum()) or _overlaps(sketch, hashes) for whole, sketch in fingerprint)


def _episode_hashes(task: Task) -> Hashes:
    rows = hash_rows([task.actions, task.rewards, *task.states.T])
    return hash_episodes(rows, task.episodes, task.steps)


def _sketch(hashes: Hashes) -> Hashes:
    distinct, counts = np.unique(hashes, return_counts=True)
    return distinct[: SKETCH if (counts == 1).sum() >= MIN_UNIQUE * len(hashes) else 0].copy()


def _overlaps(sketch: Hashes, hashes: Hashes) -> bool:
    comparable = hashes[hashes <= sketch[-1]] if len(sketch) == SKETCH else hashes
    shared = len(np.intersect1d(sketch, comparable))
    return shared >= max(MIN_SHARED, MIN_SHARE * min(len(sketch), len(comparable)))
