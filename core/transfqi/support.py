"""How far beyond the logged rows an action's fit must reach to value each next state.

Where states drift towards the edge of the log, a value that rises with the drift justifies itself at
every step, and no reward ever has to back it. Marking such values down denies it that foothold.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from transfqi._types import Floats
from transfqi.design import Design
from transfqi.shrinkage import Prior

_USUAL_SHARE = 0.9  # of a task's own rows, which count as well supported
_CHUNK = 2048


def overreach(designs: Sequence[Design], gram: Floats, prior: Prior) -> list[Floats]:
    """Per task, (actions, continuing rows): the standard error at the next state, beyond what is usual.

    `gram` is that of all continuing rows. The errors are in units of the regression's noise.
    """
    ridge = np.diag(1 / prior.variances(prior.no_effects).sum(0).clip(max=1))
    roots = [lapack.dtrtri(np.linalg.cholesky(block + ridge), lower=True)[0] for block in gram]
    rows = sum(np.bincount(design.task.actions, minlength=len(gram)) for design in designs)
    # An action that ends the episode has no future to get wrong.
    going_on = np.where(rows, gram[:, 0, 0] / np.maximum(rows, 1), 1)
    return [_excess(design, roots, going_on) for design in designs]


def _excess(design: Design, roots: Sequence[Floats], going_on: Floats) -> Floats:
    own = [_errors(roots[action], design.phi[:, block]) for action, block in design.blocks["continuing"]]
    usual = float(np.quantile(np.concatenate(own), _USUAL_SHARE)) if own else 0.0
    errors = [
        float(share) * _errors(root, design.next_phi) for root, share in zip(roots, going_on, strict=True)
    ]
    return (np.array(errors) - usual).clip(0)


def _errors(root: Floats, phi: Floats) -> Floats:
    root, squares = root.astype(phi.dtype), np.empty(phi.shape[1], phi.dtype)
    for start in range(0, len(squares), _CHUNK):
        whitened = root @ phi[:, start : start + _CHUNK]
        squares[start : start + _CHUNK] = np.einsum("ij,ij->j", whitened, whitened)
    return np.sqrt(squares)
