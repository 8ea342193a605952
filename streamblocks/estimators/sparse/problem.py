"""The state of one column's solution, as pointers into the tables and into scratch memory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from streamblocks._jit.compilation import step
from streamblocks._jit.lanes import address, shifted
from streamblocks.estimators.sparse.tables import TILE, Tables, aligned_zeros

Pointer = Any


class Split(NamedTuple):
    """A complex vector with its parts apart, so that loops over it vectorise."""

    re: Pointer
    im: Pointer


class Matrix(NamedTuple):
    """Rows laid out by `tables.planes`."""

    data: Pointer
    width: int
    planes: int


class Problem(NamedTuple):
    """Vectors are over the samples, over all beams, or over the active beams in the order of `beams`."""

    adjoint: Matrix
    columns: Matrix
    gram: Matrix
    has_gram: bool
    counting: Pointer
    length: int
    antennas: int
    freedom: float
    epsilon: float
    # Over the samples
    r: Split
    residual: Split
    # Over all beams
    c: Split  # A^H (r - A x): the gradient, negated
    push: Split  # A^H A d
    vacant: Pointer  # 1 for a beam that is not active, else 0
    spare: Split  # the method's own
    # Over the active beams
    beams: Pointer
    x: Split
    d: Split  # the next move of x
    local: Split  # c
    score: Pointer
    penalised: Pointer  # 1 or 0
    variance: Pointer  # of x's least-squares fit, per unit of noise variance
    square: Pointer  # room for a matrix with a row for each


class Job(NamedTuple):
    """One call. The arrays are flat and contiguous; the last four have an entry a burst."""

    samples: np.ndarray
    columns_per_burst: int
    sparsity: int  # 0: pick from the data
    known_noise: float  # negative: not known
    channel: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    noise_var: np.ndarray
    predicted_nmse: np.ndarray


class Solution(NamedTuple):
    """What a solver says of the least-squares fit that it left in the `Problem`."""

    active: int
    energy: float  # |r - A x|^2
    iterations: int
    converged: bool


class Scratch(NamedTuple):
    """The memory that one thread solves in."""

    vectors: np.ndarray
    beams: np.ndarray
    square: np.ndarray
    sums: np.ndarray


def new_scratch(tables: Tables) -> Scratch:
    length, planes, width = tables.adjoint.shape
    real = tables.adjoint.dtype
    longest = max(width, tables.columns.shape[2]) + TILE
    return Scratch(
        aligned_zeros((20, longest), real),
        np.zeros(longest, np.intp),
        aligned_zeros((min(length, width) * planes * width,), real),
        np.zeros(3),
    )


@step
def _matrix(table: np.ndarray) -> Matrix:
    return Matrix(address(table), table.shape[2], table.shape[1])


@step
def open_problem(tables: Tables, scratch: Scratch) -> Problem:
    first, stride = address(scratch.vectors), scratch.vectors.shape[1]
    return Problem(
        _matrix(tables.adjoint),
        _matrix(tables.columns),
        _matrix(tables.gram),
        tables.gram.shape[0] > 0,
        address(tables.counting),
        tables.adjoint.shape[0],
        tables.columns.shape[0],
        tables.freedom,
        tables.epsilon,
        Split(first, shifted(first, stride)),
        Split(shifted(first, 2 * stride), shifted(first, 3 * stride)),
        Split(shifted(first, 4 * stride), shifted(first, 5 * stride)),
        Split(shifted(first, 6 * stride), shifted(first, 7 * stride)),
        shifted(first, 8 * stride),
        Split(shifted(first, 9 * stride), shifted(first, 10 * stride)),
        address(scratch.beams),
        Split(shifted(first, 11 * stride), shifted(first, 12 * stride)),
        Split(shifted(first, 13 * stride), shifted(first, 14 * stride)),
        Split(shifted(first, 15 * stride), shifted(first, 16 * stride)),
        shifted(first, 17 * stride),
        shifted(first, 18 * stride),
        shifted(first, 19 * stride),
        address(scratch.square),
    )
