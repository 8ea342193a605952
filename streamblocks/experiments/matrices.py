"""The pilots of a sweep: drawn by their type, read from a file, or given as an array."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamblocks._checks import finite_array
from streamblocks.errors import InputError
from streamblocks.experiments.channels import Channels, is_plain_name, named_sources
from streamblocks.experiments.sweep import Sweep
from streamblocks.formats.arrays.channels import PILOT_NAMES
from streamblocks.formats.arrays.reading import read_stored
from streamblocks.formats.arrays.variables import Wanted
from streamblocks.phy import Pilots
from streamblocks.phy.pilots import EVERY_PORT, PILOT_TYPES
from streamblocks.phy.subcarriers import spread_evenly

MATRIX_TYPES = (*PILOT_TYPES, EVERY_PORT)

Matrix = str | np.ndarray
"""A type of pilots to draw, or the user's own P: (Nt, L) or (cycle, Nt, L)."""


def open_matrices(sweep: Sweep) -> dict[str, Matrix]:
    """Each of `sweep.matrices` by its name in the results."""
    return {name: _open(name, source) for name, source in named_sources(sweep.matrices).items()}


def _open(name: str, source: Any) -> Matrix:
    if is_plain_name(source, MATRIX_TYPES):
        return source
    stored = read_stored(source, Wanted(None, PILOT_NAMES, None)) if isinstance(source, str) else None
    P = finite_array(f"the pilots {name!r}", stored.array if stored else source)
    if P.ndim not in (2, 3) or not P.any():
        raise InputError(
            f"the pilots {name!r} must be (Nt, L) and not all zero, but their shape is {P.shape}"
        )
    if stored:
        stored.state("pilots", source, ("cycle", "antennas", "symbols")[-P.ndim :])
    return P


def sweep_pilots(channels: Channels, name: str, matrix: Matrix, length: int) -> Pilots:
    """The user's own give their first `length` columns."""
    sweep, antennas, array = channels.sweep, channels.model.antennas, channels.model.array
    if isinstance(matrix, str):
        if matrix == EVERY_PORT:
            return Pilots.every_port(array, sweep.band)
        return Pilots.draw(
            matrix, antennas, length, sweep.seed, array=array, cycle=sweep.pilot_cycle, band=sweep.band
        )
    rows, columns = matrix.shape[-2:]
    if rows != antennas:
        raise InputError(
            f"the pilots {name!r} are {matrix.shape}, but the channels {channels.name!r} have {antennas} "
            f"antennas: they must be ({antennas}, L)"
        )
    if length > columns:
        raise InputError(
            f"the pilots {name!r} have {columns} columns, too few for a pilot length of {length}"
        )
    subcarriers = spread_evenly(length, sweep.band) if sweep.band else None
    pilots = Pilots(matrix[..., :length], array=array, subcarriers=subcarriers, band=sweep.band)
    if sweep.pilot_cycle not in (1, pilots.cycle):
        raise InputError(f"the pilot cycle is {sweep.pilot_cycle}, but {name!r} is one of {pilots.cycle}")
    return pilots
