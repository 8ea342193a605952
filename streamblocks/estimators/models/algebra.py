"""Small dense linear algebra, written out because a call to LAPACK takes longer than the work.

A `split` array is (rows, 2, padded length): each row's real parts, then its imaginary parts.
"""

import math

import numpy as np

from streamblocks._jit.compilation import routine, shared_step, step
from streamblocks._jit.lanes import address, lane_count, load, shifted, total, zeros


@step
def dot(x: np.ndarray, i: int, y: np.ndarray, j: int) -> complex:
    """x[i]^H y[j], of split arrays."""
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
    for j in range(len(matrix)):
        pivot = matrix[j, j].real - _leading_product(matrix, j, matrix, j, j).real
        pivot = math.sqrt(max(pivot, 1e-14 * matrix[j, j].real + 1e-100))
        matrix[j, j], scale = pivot, 1 / pivot
        for i in range(j + 1, len(matrix)):
            matrix[i, j] = (matrix[i, j] - _leading_product(matrix, j, matrix, i, j)) * scale


@step
def _leading_product(x: np.ndarray, i: int, y: np.ndarray, j: int, count: int) -> complex:
    """x[i, :count]^H y[j, :count], of complex matrices."""
    left, right = shifted(address(x), 2 * i * x.shape[1]), shifted(address(y), 2 * j * y.shape[1])
    real = real_too = imag = imag_too = 0.0
    for k in range(0, 2 * count, 2):
        real, real_too = real + left[k] * right[k], real_too + left[k + 1] * right[k + 1]
        imag, imag_too = imag + left[k] * right[k + 1], imag_too + left[k + 1] * right[k]
    return complex(real + real_too, imag - imag_too)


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


@routine
def inverse_factor(factor: np.ndarray) -> np.ndarray:
    """Row k is column k of factor^-1, which starts at entry k."""
    rows = np.empty((len(factor), len(factor)), np.complex128)
    for i in range(len(factor)):
        scale = 1 / factor[i, i].real
        rows[i, i] = scale
        for m in range(i):
            value = 0j
            for k in range(m, i):
                value -= factor[i, k] * rows[m, k]
            rows[m, i] = value * scale
    return rows


@routine
def variances(factor: np.ndarray) -> np.ndarray:
    """The diagonal of (factor factor^H)^-1."""
    inverse, diagonal = inverse_factor(factor), np.empty(len(factor))
    for k in range(len(factor)):
        diagonal[k] = 0.0
        for j in range(k, len(factor)):
            diagonal[k] += squared(inverse[k, j])
    return diagonal
