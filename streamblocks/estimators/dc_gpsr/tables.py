"""S, rewritten once into the well-scaled problem that the solvers iterate on: Q r = A x + noise.

A = Q S D has unit columns, and h = D x. Q is the identity unless a few directions dominate S, as the mean
of a 0/1 matrix does. Then Q damps them, since they would force tiny gradient steps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

TILE = 64
"""Rows are padded with zeros to a multiple of this: four of the widest registers."""

MAX_GRAM_BEAMS = 4096
"""With more beams A^H A is not stored, and a product with it goes through A and A^H."""

_NEGLIGIBLE_NORM = 1e-7  # of the largest: what rounding to single precision leaves of a zero column
_MAX_DAMPED = 4
_POWER_ITERATIONS = 6  # enough for a direction that stands far above the rest
_LEAST_REST = 1e-8  # of the dominant power: with less, the matrix has rank one and the rest is rounding
_CACHE_LINE = 64  # bytes


class Conditioned(NamedTuple):
    A: np.ndarray  # (L, Nt)
    damped: np.ndarray  # (directions, L): Q applies r -= v (v^H r) for each row v in turn
    gains: np.ndarray  # (Nt,): D times `scale`; 0 for a beam that the pilots do not sound
    doubts: np.ndarray  # (Nt,): extra evidence asked of a weakly sounded beam, as errors there are amplified
    scale: float  # of S
    freedom: float  # E|Q w|^2 / noise variance: L, less what Q removes

    @property
    def typical_gain(self) -> float:
        return float(np.mean(self.gains[self.gains > 0] ** -2) ** -0.5)


def condition(S: np.ndarray) -> Conditioned:
    scale = float(np.abs(S).max())
    A = S / scale
    norms = _column_norms(A)
    gains = np.divide(1, norms, out=np.zeros_like(norms), where=norms > _NEGLIGIBLE_NORM * norms.max())
    doubts = 2 * np.log(np.maximum(gains * math.sqrt(np.mean(norms**2)), 1))
    A *= gains
    damped: list[np.ndarray] = []
    freedom = float(len(A))
    while len(damped) < _MAX_DAMPED and (dominant := _dominant_direction(A)):
        direction, factor = dominant
        damped.append(direction * math.sqrt(1 - factor))
        A -= np.outer(damped[-1], damped[-1].conj() @ A)
        freedom -= 1 - factor**2
    if damped:
        correction = 1 / np.where(gains > 0, _column_norms(A), 1)
        A *= correction
        gains *= correction
    return Conditioned(A, np.reshape(damped, (-1, len(A))), gains, doubts, scale, freedom)


def _column_norms(A: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", A.conj(), A).real)


def _dominant_direction(A: np.ndarray) -> tuple[np.ndarray, float] | None:
    """A left singular vector far above the rest, if there is one, and the factor that levels it with them."""
    rank = min(A.shape)
    if rank < 2 * _MAX_DAMPED:
        return None
    direction = A @ np.cos(np.arange(A.shape[1]) ** 2.0)  # any start without a pattern
    for _ in range(_POWER_ITERATIONS):
        if not (size := np.linalg.norm(direction)):
            return None
        direction = A @ ((direction / size).conj() @ A).conj()
    power = float(np.linalg.norm(direction))
    typical = (np.vdot(A, A).real - power) / (rank - 1)
    edge = typical * (1 + math.sqrt(rank / max(A.shape))) ** 2  # where a random matrix's spectrum ends
    is_dominant = _LEAST_REST * power < 2 * edge < power
    return (direction / power, math.sqrt(typical / power)) if is_dominant else None


def padded(length: int) -> int:
    return -(-length // TILE) * TILE


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Starts on a cache line: a register that straddles two loads at half the speed."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def planes(matrix: np.ndarray, real: np.dtype) -> np.ndarray:
    """(rows, 1 or 2, padded columns): each row's real part, then its imaginary part if it has one."""
    parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
    table = aligned_zeros((len(matrix), len(parts), padded(matrix.shape[1])), real)
    for plane, part in enumerate(parts):
        table[:, plane, : matrix.shape[1]] = part
    return table


class Tables(NamedTuple):
    """`Conditioned` in one precision, laid out for the kernels. Matrices are in `planes`."""

    adjoint: np.ndarray  # row l is conj(A[l])
    columns: np.ndarray  # row j is A[:, j]
    gram: np.ndarray  # row j is A^H A[:, j]; no rows when it is not stored
    damped: np.ndarray
    gains: np.ndarray
    doubts: np.ndarray
    counting: np.ndarray  # 0, 1, 2, ...
    typical_gain: float
    scale: float
    freedom: float
    epsilon: float
    tiny: float


def build_tables(S: np.ndarray, real: np.dtype) -> Tables:
    problem = condition(S)
    A = problem.A.astype(np.result_type(real, np.complex64) if S.dtype.kind == "c" else real, copy=False)
    conjugate = A.conj()
    return Tables(
        planes(conjugate, real),
        planes(A.T, real),
        planes(A.T @ conjugate if A.shape[1] <= MAX_GRAM_BEAMS else A[:0], real),
        planes(problem.damped.astype(complex), real),
        problem.gains,
        problem.doubts,
        np.arange(len(A)),
        problem.typical_gain,
        problem.scale,
        problem.freedom,
        float(np.finfo(real).eps),
        float(np.finfo(real).tiny),
    )
