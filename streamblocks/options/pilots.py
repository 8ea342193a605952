"""The pilots, from a file or drawn, and the arrays at the two ends of the link."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace

import numpy as np

from streamblocks._checks import finite_array
from streamblocks._text import note
from streamblocks.errors import InputError
from streamblocks.formats.arrays.channels import CHANNEL_NAMES
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.formats.paths import same_file
from streamblocks.options.band import add_band_options, is_wideband, load_band, load_subcarriers
from streamblocks.options.stored import ArrayFile, add_storage_options, read_array_file
from streamblocks.phy import AntennaArray, Pilots
from streamblocks.phy.channels.ends import parse_ends
from streamblocks.phy.pilots import PILOT_TYPES

_PILOT_LENGTH = 128
_FILE_OPTIONS = ("variable", "antenna_axis", "parts_axis")


def add_pilot_options(parser: ArgumentParser, *, drawn: bool = False) -> None:
    """--pilots, --array and their like. With `drawn`, random pilots stand in when no file is named."""
    add = parser.add_argument_group("pilots").add_argument
    if drawn:
        add(
            "--pilot-length",
            type=int,
            metavar="L",
            help=f"default: {_PILOT_LENGTH}, or Nt (times the band) if less",
        )
        add("--pilot-type", choices=PILOT_TYPES, default="gaussian", help="default: gaussian")
        add(
            "--pilot-cycle",
            type=int,
            metavar="N",
            help="matrices that take turns; --channels then go in C order",
        )
    add(
        "--pilots",
        required=not drawn,
        metavar="FILE",
        help="antenna-domain pilots P (Nt, L), or a cycle (cycle, Nt, L): .npy, .npz, .mat, HDF5 or CSV",
    )
    add_storage_options(add, "pilots")
    add(
        "--pilots-antenna-axis",
        type=int,
        choices=(0, 1),
        help="0 for (Nt, L), 1 for (L, Nt) (default: 0, unless sizes or content show otherwise)",
    )
    add_band_options(add)
    add_array_options(parser)


def add_array_options(parser: ArgumentParser) -> None:
    """--array, --rx-array and --spacing alone."""
    add = parser.add_argument_group(
        "arrays", "SPEC is linear, a lattice such as 16x16 or 8x4x2p, a file of positions, or unknown."
    ).add_argument
    add("--array", metavar="SPEC", help="the antennas that send the pilots (default: linear)")
    add("--rx-array", metavar="SPEC", help="the antennas that receive them (default: linear)")
    add(
        "--spacing",
        nargs="+",
        type=_numbers,
        metavar="D",
        help="of a line or a lattice, in wavelengths: one number, or one for each axis (default: 0.5)",
    )


def load_arrays(args: Namespace) -> tuple[AntennaArray, AntennaArray]:
    """The transmit and the receive array. --spacing goes to each of them that it fits."""
    spacing = args.spacing and [number for word in args.spacing for number in word]
    return parse_ends(args.array, args.rx_array, spacing)


def load_pilots(args: Namespace, *, antennas: int | None = None, seed: int | None = None) -> Pilots:
    """The pilots, with their array.

    antennas: how many they must have; drawn pilots need it
    seed:     for drawn pilots
    """
    array, _ = load_arrays(args)
    length, cycle = getattr(args, "pilot_length", None), getattr(args, "pilot_cycle", None)
    subcarriers, band = load_subcarriers(args), load_band(args)
    if args.pilots is None:
        described = any(getattr(args, f"pilots_{name}", None) is not None for name in _FILE_OPTIONS)
        if described or getattr(args, "pilots_conjugate", False):
            raise InputError("--pilots-variable and the other --pilots-... options need the file of --pilots")
        if antennas is None:
            raise InputError("drawn pilots need a number of antennas")
        if length is None and subcarriers is not None:
            length = np.atleast_1d(subcarriers.squeeze()).shape[-1]
        length = min(_PILOT_LENGTH, antennas * (band or 1)) if length is None else length
        cycle = 1 if cycle is None else cycle
        return Pilots.draw(
            args.pilot_type,
            antennas,
            length,
            seed,
            array=array,
            cycle=cycle,
            subcarriers=subcarriers,
            band=band,
        )

    file = read_pilot_file(args)
    if (channels := getattr(args, "channels", None)) and same_file(channels, args.pilots):
        variable = read_stored(channels, Wanted(args.variable, CHANNEL_NAMES)).variable
        file.check_distinct("channels", channels, variable, "--variable")
    matrix = file.stored.array
    rows, columns = matrix.shape[-2:]
    axis = args.pilots_antenna_axis
    # An array's size turns no pilots round: it would hide a wrong spec that has as many antennas as symbols.
    if axis is None and rows != columns and antennas in (rows, columns) and array.antennas is None:
        axis = int(antennas == columns)
    if axis is None:
        axis = antenna_axis_by_content(matrix)
    pilots = Pilots(matrix.mT if axis else matrix, array=array, subcarriers=subcarriers, band=band)
    if antennas not in (None, pilots.antennas) or length not in (None, pilots.length):
        wanted = f"({antennas or 'Nt'}, {length or 'L'})"
        raise InputError(f"{args.pilots}: the pilots must be {wanted}, not {matrix.shape}{file.parts_hint()}")
    if cycle not in (None, pilots.cycle):
        raise InputError(f"--pilot-cycle is {cycle}, but {args.pilots} holds a cycle of {pilots.cycle}")
    if axis is None and antennas is None and array.antennas is None:
        if pilots.cycle > max(rows, columns):
            note(f"taking {args.pilots} {matrix.shape} as (cycle, antennas, symbols)")
        elif rows < columns and pilots.band is None:
            note(
                f"taking {args.pilots} as {rows} antennas and {columns} symbols; "
                "if it is the reverse, add --pilots-antenna-axis 1"
            )
    state_pilots(args, file, axis)
    return pilots


def read_pilot_file(args: Namespace) -> ArrayFile:
    """The matrix, or the cycle of them, with its axes in the stored order."""
    file = read_array_file(args, "pilots")
    matrix = file.stored.array
    if matrix.ndim > 2:
        matrix = matrix.squeeze()
    if is_wideband(args):
        # One antenna's pilots are often stored as a plain list, and hop as (cycle, 1, L).
        stored = file.stored.array
        matrix = stored if stored.ndim == 3 and stored.shape[1] == 1 else np.atleast_2d(matrix)
    if matrix.ndim not in (2, 3) or not matrix.size:
        raise InputError(
            f"{args.pilots}: pilots must be a matrix (Nt, L) or a cycle (cycle, Nt, L), "
            f"but the shape is {matrix.shape}{file.parts_hint()}"
        )
    if not matrix.any():
        raise InputError(f"{args.pilots}: the pilots are all zero")
    return replace(file, stored=replace(file.stored, array=finite_array(str(args.pilots), matrix)))


def antenna_axis_by_content(matrix: np.ndarray) -> int | None:
    """Pilots made from a real S have P[n] = conj(P[-n]) along the antennas, which chance does not give."""
    values = (matrix[0] if matrix.ndim == 3 else matrix).astype(np.complex128)
    rounding = 1e-3 * np.linalg.norm(values)
    if np.linalg.norm(abs(values) - abs(values).mean()) < rounding:
        return None  # rows of a DFT or Hadamard matrix can have that symmetry along the symbols too
    symmetric = [
        axis
        for axis, rows in enumerate((values, values.T))
        if len(rows) > 3 and np.linalg.norm(rows[1:] - rows[:0:-1].conj()) < rounding
    ]
    return symmetric[0] if len(symmetric) == 1 else None


def state_pilots(args: Namespace, file: ArrayFile, antenna_axis: int | None) -> None:
    """Say how the pilots were taken, and at once where they could have been taken otherwise."""
    matrix = file.stored.array
    axes = ["cycle"] * (matrix.ndim - 2) + (
        ["symbols", "antennas"] if antenna_axis else ["antennas", "symbols"]
    )
    stored, may_be_turned = file.stored, args.pilots_antenna_axis is None
    if antenna_axis and may_be_turned:
        file.note_transposed(", ".join(axes))
    elif may_be_turned and matrix.shape == matrix.mT.shape and not np.allclose(matrix, matrix.mT, atol=0):
        stored = stored.with_remark("square, so if it is the reverse, add --pilots-antenna-axis 1")
    if file.parts_axes and matrix.ndim == 3 and getattr(args, "pilot_cycle", None) is None:
        stored = stored.with_warning(
            f"taking {file.path} {matrix.shape} as ({', '.join(axes)}){file.parts_hint()}"
        )
    stored.state("pilots", file.path, axes)


def _numbers(word: str) -> list[float]:
    try:
        if numbers := [float(part) for part in word.replace(",", " ").split()]:
            return numbers
    except ValueError:
        pass
    raise ArgumentTypeError(f"{word!r} is not a number, or numbers with commas between them")
