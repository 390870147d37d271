"""Ridge regression in which each action's coefficients are a shared part s plus a contrast c_a.

    minimise  sum_i (y_i - phi_i' (s + c_a(i)))^2 + sum_j s_j^2 / v_0j + sum_aj c_aj^2 / v_1j

Noise that differs between actions feeds the max of the Bellman equation, so contrasts need
shrinkage of their own. The system is block-arrow shaped and costs one small inverse per action.
"""

import numpy as np
from scipy.linalg import lapack

from transfqi.regression.design import apply
from transfqi.types import Floats


class Ridge:
    """Solves for coef[a] = shared + contrast[a], factored once for any number of responses.

    `variances` is (2, p): the prior variance of each shared coefficient and of each contrast,
    in units of the noise variance. Their reciprocals are the ridge penalties.
    """

    def __init__(self, gram: Floats, variances: Floats) -> None:
        self.variances = variances
        self._inverse, log_dets = np.empty_like(gram), np.empty(len(gram))
        for action, block in enumerate(gram):
            self._inverse[action], log_dets[action] = _penalised_inverse(block, variances[1])
        self._absorbed = self._inverse @ gram  # how much of a signal each contrast takes up
        self._left = self._absorbed.sum(0) / variances[1][:, None]
        self._shared_inverse, log_det = _penalised_inverse(self._left, variances[0])
        self.log_det = float(log_det + log_dets.sum())

    def parts(self, moment: Floats) -> tuple[Floats, Floats]:
        """The shared part (p,) and the contrasts (actions, p)."""
        alone = apply(self._inverse, moment)
        shared = self._shared_inverse @ (alone.sum(0) / self.variances[1])
        return shared, alone - self._absorbed @ shared

    def solve(self, moment: Floats) -> Floats:
        shared, contrasts = self.parts(moment)
        return shared + contrasts

    def contrast_covariances(self) -> Floats:
        """(actions, p, p): each contrast's posterior covariance given the shared part, over the noise's."""
        return self._inverse

    def freedom(self) -> Floats:
        """(2, p): the degrees of freedom that each term's shared part and contrasts use."""
        shared = np.einsum("ij,ji->i", self._shared_inverse, self._left)
        handed_over = np.einsum("aij,aij->i", self._absorbed @ self._shared_inverse, self._absorbed)
        contrasts = np.einsum("aii->i", self._absorbed) - handed_over / self.variances[1]
        return np.array([shared, contrasts]).clip(0)


def _penalised_inverse(gram: Floats, variances: Floats) -> tuple[Floats, float]:
    root, log_det = inverse_root(gram, variances)
    return root @ root.T, log_det


def inverse_root(gram: Floats, variances: Floats) -> tuple[Floats, float]:
    """R, where R R' inverts gram + 1 / variances, and the log determinant of 1 + variances * gram."""
    matrix = gram + np.diag(1 / variances)
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("a Gram matrix is not positive definite")
    root, _ = lapack.dtrtri(factor)
    return root, float(np.log(np.diag(factor) ** 2 * variances).sum())
