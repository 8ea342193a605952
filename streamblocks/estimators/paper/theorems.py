"""The constants of the paper's two theorems, for a real problem y = Phi x + n."""

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, positive_number
from streamblocks.errors import InputError


def rho_bound(Phi: ArrayLike, y: ArrayLike, q: float) -> float:
    """Theorem 1: from this rho upwards, a minimiser of the penalised problem with |x|_2 <= q is K-sparse.

    max over i of q (|Phi^T Phi e_i|_2 + (Phi^T Phi)_ii / 2) + |(Phi^T y)_i|. It is above |Phi^T y|_inf,
    where x = 0 is a fixed point of all three algorithms, so it is no value to start them with.
    """
    matrix, vector = _real_matrix(Phi), finite_array("y", y)
    if vector.shape != matrix.shape[:1] or vector.dtype.kind == "c":
        raise InputError(f"y must be {len(matrix)} real numbers, not {vector.dtype} of shape {vector.shape}")
    gram = matrix.T @ matrix
    curvature = np.linalg.norm(gram, axis=0) + np.diag(gram) / 2
    return float(np.max(positive_number("q", q) * curvature + np.abs(matrix.T @ vector)))


def lipschitz_constant(Phi: ArrayLike) -> float:
    """Theorem 2: l = lambda_max(Phi^T Phi), the Lipschitz constant of the gradient of |y - Phi x|^2 / 2."""
    matrix = _real_matrix(Phi)
    smaller_gram = matrix @ matrix.T if len(matrix) < matrix.shape[1] else matrix.T @ matrix
    return float(np.linalg.eigvalsh(smaller_gram)[-1])


def _real_matrix(Phi: ArrayLike) -> np.ndarray:
    matrix = finite_array("Phi", Phi)
    if matrix.ndim != 2 or not matrix.size or matrix.dtype.kind == "c":
        raise InputError(f"Phi must be a real matrix, not {matrix.dtype} of shape {matrix.shape}")
    return matrix.astype(float, copy=False)
