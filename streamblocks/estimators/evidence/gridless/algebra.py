"""Small dense linear algebra, written out because a call to LAPACK takes longer than the work."""

import math

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks._jit.lanes import (
    address,
    lane_count,
    load,
    shifted,
    total,
    zeros,
)


@step
def dot(x: np.ndarray, i: int, y: np.ndarray, j: int) -> complex:
    """x[i]^H y[j]."""
    length = x.shape[2]
    left, right = shifted(address(x), 2 * i * length), shifted(address(y), 2 * j * length)
    real = imag = real_too = imag_too = zeros(left)
    for n in range(0, length, lane_count(left)):
        a, b, c, d = load(left, n), load(left, length + n), load(right, n), load(right, length + n)
        real, real_too, imag, imag_too = real + a * c, real_too + b * d, imag + a * d, imag_too + b * c
    return complex(total(real + real_too), total(imag - imag_too))


@step
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@shared_step
def factorise(matrix: np.ndarray) -> None:
    """Cholesky, in place on the lower triangle. A pivot that rounding has spoilt is lifted."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k].conjugate()
            if j < i:
                matrix[i, j] = value * (1 / matrix[j, j].real)
            else:
                matrix[i, i] = math.sqrt(max(value.real, 1e-14 * matrix[i, i].real + 1e-100))


@shared_step
def forward(factor: np.ndarray, rows: np.ndarray) -> None:
    """Each row x <- factor^-1 x."""
    for i in range(len(factor)):
        scale = 1 / factor[i, i].real
        for m in range(len(rows)):
            value = rows[m, i]
            for k in range(i):
                value -= factor[i, k] * rows[m, k]
            rows[m, i] = value * scale


@shared_step
def solve(factor: np.ndarray, rows: np.ndarray) -> None:
    """Each row x <- (factor factor^H)^-1 x."""
    forward(factor, rows)
    for i in range(len(factor) - 1, -1, -1):
        scale = 1 / factor[i, i].real
        for m in range(len(rows)):
            value = rows[m, i] * scale
            rows[m, i] = value
            for k in range(i):
                rows[m, k] -= factor[i, k].conjugate() * value


@kernel
def inverse_factor(factor: np.ndarray) -> np.ndarray:
    """Row k is column k of factor^-1."""
    rows = np.empty(factor.shape, np.complex128)
    for i in range(len(factor)):
        for j in range(len(factor)):
            rows[i, j] = 1.0 if i == j else 0.0
    forward(factor, rows)
    return rows


@kernel
def variances(factor: np.ndarray) -> np.ndarray:
    """The diagonal of (factor factor^H)^-1."""
    inverse, diagonal = inverse_factor(factor), np.empty(len(factor))
    for k in range(len(factor)):
        diagonal[k] = 0.0
        for j in range(k, len(factor)):
            diagonal[k] += squared(inverse[k, j])
    return diagonal
