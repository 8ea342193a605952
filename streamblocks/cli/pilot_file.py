"""The --pilots option, and reading the matrix that it names."""

from argparse import ArgumentParser, Namespace

import numpy as np

from streamblocks._checks import finite_array
from streamblocks._text import note
from streamblocks.errors import InputError
from streamblocks.formats.arrays.reading import read_wanted
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.phy import Pilots


def add_pilot_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("pilots")
    group.add_argument(
        "--pilots",
        required=True,
        metavar="FILE",
        help="antenna-domain pilots P (Nt, L): .npy, .npz, .mat, HDF5 or CSV",
    )
    group.add_argument("--pilots-variable", metavar="NAME", help="the array to take, if the file has several")
    group.add_argument(
        "--pilots-antenna-axis",
        type=int,
        choices=(0, 1),
        help="0 for (Nt, L), 1 for (L, Nt) (default: 0, unless sizes or content show otherwise)",
    )


def load_pilots(args: Namespace) -> Pilots:
    """The pilots that the options name, where no received data is at hand to tell their length."""
    matrix = read_pilot_matrix(args)
    axis = args.pilots_antenna_axis
    if axis is None:
        axis = antenna_axis_by_content(matrix)
    if axis is None and len(matrix) < matrix.shape[1]:
        note(
            f"taking {args.pilots} as {len(matrix)} antennas and {matrix.shape[1]} symbols; "
            "if it is the reverse, add --pilots-antenna-axis 1"
        )
    return oriented_pilots(args, matrix, axis or 0)


def read_pilot_matrix(args: Namespace) -> np.ndarray:
    """The matrix as it is stored."""
    matrix = read_wanted(args.pilots, Wanted(args.pilots_variable, ("P", "pilots"), "--pilots-variable"))
    if matrix.ndim > 2:
        matrix = matrix.squeeze()
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{args.pilots}: pilots must be a matrix (Nt, L), but the shape is {matrix.shape}")
    if not matrix.any():
        raise InputError(f"{args.pilots}: the pilots are all zero")
    return finite_array(str(args.pilots), matrix)


def antenna_axis_by_content(matrix: np.ndarray) -> int | None:
    """Pilots made from a real S have P[n] = conj(P[-n]) along the antennas, which chance does not give."""
    values = matrix.astype(np.complex128)
    rounding = 1e-3 * np.linalg.norm(values)
    if np.linalg.norm(abs(values) - abs(values).mean()) < rounding:
        return None  # rows of a DFT or Hadamard matrix can have that symmetry along the symbols too
    symmetric = [
        axis
        for axis, rows in enumerate((values, values.T))
        if len(rows) > 3 and np.linalg.norm(rows[1:] - rows[:0:-1].conj()) < rounding
    ]
    return symmetric[0] if len(symmetric) == 1 else None


def oriented_pilots(args: Namespace, matrix: np.ndarray, antenna_axis: int) -> Pilots:
    if antenna_axis and args.pilots_antenna_axis is None:
        note(f"taking {args.pilots} {matrix.shape} as transposed: (symbols, antennas)")
    return Pilots(matrix.T if antenna_axis else matrix)
