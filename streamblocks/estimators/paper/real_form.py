"""The real form y = Phi x + n of r = S h + w: y = [Re r; Im r], x = [Re h; Im h]."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from streamblocks.estimators.paper.theorems import lipschitz_constant


def stack_parts(rows: np.ndarray) -> np.ndarray:
    """[Re, Im] along the last axis."""
    return np.concatenate([rows.real, rows.imag], axis=-1)


def join_parts(rows: np.ndarray) -> np.ndarray:
    """The inverse of `stack_parts`."""
    real, imaginary = np.split(rows, 2, axis=-1)
    return real + 1j * imaginary


def real_matrix(S: np.ndarray) -> np.ndarray:
    """Phi = [[Re S, -Im S], [Im S, Re S]]."""
    return np.block([[S.real, -S.imag], [S.imag, S.real]])


class RealForm:
    """Phi as an operator on rows. With `parts` = 1 the problem is real already, and Phi is S."""

    def __init__(self, S: np.ndarray, parts: int) -> None:
        self.S, self.parts = S, parts
        self.measurements, self.unknowns = parts * S.shape[0], parts * S.shape[1]
        # A real S makes Phi block diagonal, so one block serves both parts.
        self._block = real_matrix(S) if np.iscomplexobj(S) else S

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Phi x for each row."""
        return _row_by_row(x, self._block.T)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Phi^T y for each row."""
        return _row_by_row(y, self._block)

    @cached_property
    def lipschitz(self) -> float:
        return lipschitz_constant(self._block)

    def of_pilots(self, chosen: np.ndarray) -> RealForm:
        """The operator for the pilots where the mask `chosen` is set."""
        return RealForm(self.S[chosen], self.parts)


def _row_by_row(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    # One product for all rows rounds differently with their number, and Barzilai-Borwein steps amplify
    # that. This way an estimate does not depend on which bursts happened to share its call.
    return (rows.reshape(-1, 1, len(matrix)) @ matrix).reshape(len(rows), -1)
