"""The paper's problem on the split variable z = [u, v] >= 0, with x = u - v:

    F(z) = |y - Phi (u - v)|^2 / 2 + rho (1^T z - |z|_{K,1})

With K = 0 it is the l1 problem. Arrays hold one independent problem a row, so bursts are solved together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamblocks.estimators.paper.real_form import RealForm
from streamblocks.estimators.paper.top_k import top_k_indicator


def split(x: np.ndarray) -> np.ndarray:
    """z = [(x)+, (-x)+]."""
    return np.maximum(mirror(x), 0)


def merge(z: np.ndarray) -> np.ndarray:
    """x = u - v."""
    half = z.shape[1] // 2
    return z[:, :half] - z[:, half:]


def mirror(x: np.ndarray) -> np.ndarray:
    """[x, -x]: a gradient with respect to x, as one with respect to z."""
    return np.concatenate([x, -x], axis=1)


def norm(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(rows, rows))


class PaperProblem(NamedTuple):
    """y is (rows, measurements); rho and K are (rows,). Phi's columns have unit norm on average."""

    Phi: RealForm
    y: np.ndarray
    rho: np.ndarray
    K: np.ndarray

    def rows(self, chosen: np.ndarray) -> PaperProblem:
        return PaperProblem(self.Phi, self.y[chosen], self.rho[chosen], self.K[chosen])

    def residual(self, z: np.ndarray) -> np.ndarray:
        """y - Phi x."""
        return self.y - self.Phi.apply(merge(z))

    def penalty(self, z: np.ndarray) -> np.ndarray:
        """rho (1 - 1_K): the weight on each entry once the top-(K,1) norm is linearised at z."""
        return self.rho[:, np.newaxis] * ~top_k_indicator(z, self.K)

    def fit_gradient(self, residual: np.ndarray) -> np.ndarray:
        """B z - q: the gradient of |y - Phi x|^2 / 2 with respect to z."""
        return mirror(-self.Phi.adjoint(residual))

    def objective(self, z: np.ndarray) -> np.ndarray:
        """F(z)."""
        return norm(self.residual(z)) ** 2 / 2 + np.vecdot(self.penalty(z), z)

    def largest_useful_rho(self) -> np.ndarray:
        """|Phi^T y|_inf: from there upwards, z = 0 is a fixed point."""
        return np.abs(self.Phi.adjoint(self.y)).max(axis=1)
