"""Least squares, which assumes nothing about the channel and so is accurate only with L >= Nt pilots."""

from functools import cached_property

import numpy as np

from streamblocks.estimators.columnwise import Column, ColumnwiseEstimator


class LeastSquares(ColumnwiseEstimator):
    """h = S^+ r. With Nt orthonormal pilots its NMSE is 1 / SNR; with fewer it is the minimum-norm solution.

    `sparsity` is accepted and not used. The noise is estimated from the residual, so it is reported as 0
    unless there are more pilots than antennas.
    """

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.pinv(self.unit_S, rtol=1e-12)

    @cached_property
    def _residual_degrees(self) -> int:
        return self.pilot_length - int(np.linalg.matrix_rank(self.unit_S, rtol=1e-12))

    def solve_columns(self, r: np.ndarray, noise_var: np.ndarray | None, peak: np.ndarray) -> list[Column]:
        h = r @ self._inverse.T
        variance = np.zeros(len(r))
        if self._residual_degrees:
            variance = np.linalg.norm(r - h @ self.unit_S.T, axis=1) ** 2 / self._residual_degrees
        return list(map(Column, h, variance))
