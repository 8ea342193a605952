"""Sparse matrices, which are read as full ones."""

from typing import Any

import numpy as np

from streamblocks.formats.arrays.limits import check_fits_memory


def dense(matrix: Any) -> np.ndarray:
    check_fits_memory(matrix.shape, matrix.dtype.itemsize)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy writes wherever a damaged index points
    return np.asarray(matrix.toarray())


def from_columns(
    shape: tuple[int, ...], values: np.ndarray, rows: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """From compressed columns: the values, the row of each, and where each column starts among them."""
    check_fits_memory(shape, values.dtype.itemsize)
    counts: np.ndarray = np.diff(starts.astype(np.int64))
    if len(counts) != shape[1] or starts[0] or (counts < 0).any() or starts[-1] > len(values):
        raise ValueError("the columns of a sparse matrix do not add up")
    columns = np.repeat(np.arange(shape[1]), counts)
    matrix = np.zeros(shape, values.dtype)
    matrix[rows[: len(columns)].astype(np.uint64), columns] = values[: len(columns)]
    return matrix
