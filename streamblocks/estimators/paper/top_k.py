"""The top-(K,1) norm: x has at most K nonzero entries exactly when |x|_1 - |x|_{K,1} = 0."""

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, whole_number
from streamblocks.errors import InputError


def top_k_indicator(z: np.ndarray, K: np.ndarray) -> np.ndarray:
    """The paper's 1_K for nonnegative rows z (rows, n), with one K a row: True at the K largest entries.

    Zeros are never among them, and ties go to the lower index.
    """
    if not K.any():
        return np.zeros(z.shape, bool)
    kth = np.sort(z)[np.arange(len(z)), -np.clip(K, 1, z.shape[1]), np.newaxis]
    top = z >= np.maximum(kth, np.finfo(float).smallest_subnormal)
    for row in np.flatnonzero(top.sum(axis=1) > K):
        top[row, np.argsort(-z[row], kind="stable")[K[row] :]] = False
    return top


def top_k_subgradient(x: ArrayLike, K: int) -> np.ndarray:
    """A subgradient of |x|_{K,1} at a real vector: the signs of its K largest entries, and 0 elsewhere."""
    vector = finite_array("x", x)
    if vector.ndim != 1 or not vector.size or vector.dtype.kind == "c":
        raise InputError(f"x must be a real vector, not {vector.dtype} of shape {vector.shape}")
    vector = vector.astype(float)
    top = top_k_indicator(np.abs(vector)[np.newaxis], np.array([whole_number("K", K, 0)]))[0]
    return np.where(top, np.sign(vector), 0.0)


def top_k_norm(x: ArrayLike, K: int) -> float:
    """|x|_{K,1}: the sum of the K largest magnitudes in a real vector."""
    return float(top_k_subgradient(x, K) @ np.asarray(x))
