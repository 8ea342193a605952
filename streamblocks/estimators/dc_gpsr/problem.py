"""The state of one column's solution, as pointers into the tables and into scratch memory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from streamblocks._jit.compilation import step
from streamblocks._jit.lanes import address, shifted
from streamblocks.estimators.dc_gpsr.tables import TILE, Tables, aligned_zeros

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

    vectors: np.ndarray  # a row for each real vector of the `Problem`, and two for each `Split`
    beams: np.ndarray
    square: np.ndarray
    sums: np.ndarray  # over the columns of one burst


_SPLITS = _R, _RESIDUAL, _C, _PUSH, _SPARE, _X, _D, _LOCAL = range(0, 16, 2)
_VACANT, _SCORE, _PENALISED, _VARIANCE, _ROWS = range(_SPLITS.stop, _SPLITS.stop + 5)
_SUMS = LARGEST_PEAK, ERROR, POWER = range(3)


def new_scratch(tables: Tables) -> Scratch:
    length, planes, width = tables.adjoint.shape
    real = tables.adjoint.dtype
    longest = max(width, tables.columns.shape[2]) + TILE
    return Scratch(
        aligned_zeros((_ROWS, longest), real),
        np.zeros(longest, np.intp),
        aligned_zeros((min(length, width) * planes * width,), real),
        np.zeros(len(_SUMS)),
    )


@step
def _matrix(table: np.ndarray) -> Matrix:
    _, planes, width = table.shape
    return Matrix(address(table), width, planes)


@step
def _vector(scratch: Scratch, row: int) -> Pointer:
    return shifted(address(scratch.vectors), row * scratch.vectors.shape[1])


@step
def _split(scratch: Scratch, row: int) -> Split:
    return Split(_vector(scratch, row), _vector(scratch, row + 1))


@step
def open_problem(tables: Tables, scratch: Scratch) -> Problem:
    return Problem(
        adjoint=_matrix(tables.adjoint),
        columns=_matrix(tables.columns),
        gram=_matrix(tables.gram),
        has_gram=tables.gram.shape[0] > 0,
        counting=address(tables.counting),
        length=tables.adjoint.shape[0],
        antennas=tables.columns.shape[0],
        freedom=tables.freedom,
        epsilon=tables.epsilon,
        r=_split(scratch, _R),
        residual=_split(scratch, _RESIDUAL),
        c=_split(scratch, _C),
        push=_split(scratch, _PUSH),
        vacant=_vector(scratch, _VACANT),
        spare=_split(scratch, _SPARE),
        beams=address(scratch.beams),
        x=_split(scratch, _X),
        d=_split(scratch, _D),
        local=_split(scratch, _LOCAL),
        score=_vector(scratch, _SCORE),
        penalised=_vector(scratch, _PENALISED),
        variance=_vector(scratch, _VARIANCE),
        square=address(scratch.square),
    )
