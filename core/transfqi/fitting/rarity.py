"""A penalty on actions that are rarely tried in a state, so that noise alone does not choose them.

    Q(x, a) <- Q(x, a) - s_a * min(2, log(usual / p(a | x))),    where p(a | x) < usual

p is the logged practice, and s_a the posterior standard deviation of the action's contrast. So the penalty
vanishes as the log grows. It is regressed on the basis, and the model stays plain coefficients.

References
----------
Wu, Tucker and Nachum (2019), Behavior regularized offline reinforcement learning. arXiv:1911.11361.
"""

import numpy as np
from scipy.special import log_softmax

from transfqi.basis.sieve import Sieve
from transfqi.learners.adaptive import Adaptive
from transfqi.regression.propensity import log_odds_on
from transfqi.types import Floats

_USUAL_SHARE = 0.25  # of an even split between the actions; a trial's smaller arm stays above it
_MOST_ERRORS = 2  # the lower end of a 95% interval; a clear lead survives it
_SAMPLE_ROWS = 5000  # enough to tell a rare action from a usual one
_RIDGE = 0.01  # for each row, so that a term that few rows bear on does not swing


def rarity_penalty(learner: Adaptive, sieve: Sieve) -> Floats:
    """(actions, p) coefficients to subtract. Practice is that of the target and of the sources in use."""
    designs = [d for k, d in enumerate(learner.designs) if not k or learner.source_use(k).used]
    step = sum(len(design.task) for design in designs) // _SAMPLE_ROWS + 1
    phi = np.hstack([design.phi[:, ::step] for design in designs]).astype(float)
    actions = np.concatenate([design.task.actions[::step] for design in designs])
    n_actions = len(learner.coef)
    log_chances = log_softmax(log_odds_on(phi, actions, n_actions, sieve) @ phi, axis=0)
    errors = (np.log(_USUAL_SHARE / n_actions) - log_chances).clip(0, _MOST_ERRORS)
    if not (errors.any() and learner.parts):
        return np.zeros_like(learner.coef)
    moments = phi @ phi.T / len(actions)
    spreads = np.sqrt(np.einsum("aij,ij->a", learner.contrast_covariances(), moments).clip(0))
    ridge = np.diag([0, *[_RIDGE] * (len(phi) - 1)])
    return np.asarray(spreads[:, None] * np.linalg.solve(moments + ridge, phi @ errors.T / len(actions)).T)
