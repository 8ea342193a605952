"""What the pilots make of a path at any angle, laid out for the kernels.

The antennas are taken as lines with unit steps. Along a line, a few rows of a table at every quarter beam
give its response to six digits, since antennas are counted from the middle. The lines are then added with
their own phases. So one routine serves a linear array (one line), a panel, and scattered antennas.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamblocks._jit.lanes import DOUBLES
from streamblocks.estimators.dc_gpsr.tables import aligned_zeros
from streamblocks.estimators.measurement import Measurement
from streamblocks.phy.antennas.geometry import Geometry

OVERSAMPLING = 4
TILE = 64  # four of the widest registers of single-precision numbers
_PAIR = 4 * DOUBLES  # two registers of single-precision numbers
_TAPS, _DEGREE = 10, 9
_NO_PERIOD = 1e6  # beams
_LEAST_RESPONSE = (
    1e-3  # the least |b|^2, which keeps the search away from angles that the pilots do not reach
)


class Lines(NamedTuple):
    """For the response at any angle.

    responses:    (polarisations, lines, rows, 2, padded L) in single precision.
                  Row i is at quarter beam i + 1 - taps / 2
    interpolator: (degree + 1, padded taps). Each tap's weight as a polynomial in the offset from the middle
    ramps:        (lines, axes). The phase at a line's middle, in radians a beam
    periods:      (axes,) in beams
    taps:         1 where a line is one antenna
    pilot_length: L
    beams:        how many directions can be told apart
    """

    responses: np.ndarray
    interpolator: np.ndarray
    ramps: np.ndarray
    periods: np.ndarray
    taps: int
    pilot_length: int
    beams: float


class Scan(NamedTuple):
    """For the spectrum. A slot is a half beam; each row of the grid ends in three that are not used.

    responses: (polarisations, tiles, L, TILE) of int8 pairs. Entry j of all tiles is b at slot j - 1
    weights:   (polarisations, 2, slots). 1 / |b|^2 at each slot and a quarter beam on; 0 where not used
    angles:    (axes, 2, slots) of the same points
    """

    responses: np.ndarray
    weights: np.ndarray
    angles: np.ndarray


class PathTables(NamedTuple):
    """`lines` and `scan` are plain tuples, which numba takes far quicker than named ones.

    antennas:    (polarisations, sites), line after line
    circles:     (axes, 2, size) for a lattice: the cosine and sine of pi n / size. Empty for other arrays
    angle_error: what a path's angles add to the error, for each unit that a gain adds
    """

    lines: tuple
    scan: tuple
    antennas: np.ndarray
    circles: np.ndarray
    angle_error: float


def build_tables(measurement: Measurement) -> PathTables:
    geometry = measurement.geometry
    lines = _line_responses(measurement)
    line_length = geometry.lines.shape[2]
    middles = geometry.coordinates[geometry.lines[0, :, line_length // 2]]
    points = measurement.half_beams.shape[2]
    described = Lines(
        lines,
        _interpolator() if line_length > 1 else np.eye(1, _PAIR, dtype=np.float32),
        np.ascontiguousarray(2 * np.pi * middles / geometry.aperture),
        periods_of(geometry),
        _TAPS if line_length > 1 else 1,
        measurement.pilot_length,
        points / 2**geometry.axes,
    )
    antennas = np.ascontiguousarray(geometry.lines.reshape(geometry.polarisations, -1))
    return PathTables(
        tuple(described), tuple(_scan(measurement)), antennas, _circles(geometry), _angle_error(measurement)
    )


def _circles(geometry: Geometry) -> np.ndarray:
    if not geometry.is_periodic:
        return np.empty((0, 2, 0))
    phases = np.pi * np.arange(geometry.aperture.max()) / geometry.aperture[:, np.newaxis]
    return np.stack([np.cos(phases), np.sin(phases)], axis=1)


def _line_responses(measurement: Measurement) -> np.ndarray:
    members, length = measurement.geometry.lines, measurement.pilot_length
    line_length = members.shape[2]
    weights = measurement.P.T.T[members] / members[0].size ** 0.5
    if line_length == 1:
        rows = weights.repeat(2, axis=2)
    else:
        points = OVERSAMPLING * line_length
        padded = np.zeros((*members.shape[:2], points, length), complex)
        padded[:, :, np.arange(line_length) - line_length // 2] = weights
        wrapped = np.arange(points + _TAPS) + 1 - _TAPS // 2
        rows = np.fft.ifft(padded, axis=2, norm="forward").take(wrapped, axis=2, mode="wrap")
    table = aligned_zeros((*rows.shape[:3], 2, -(-length // _PAIR) * _PAIR), np.dtype(np.float32))
    table[..., 0, :length], table[..., 1, :length] = rows.real, rows.imag
    return table


def _scan(measurement: Measurement) -> Scan:
    geometry, half_beams = measurement.geometry, measurement.half_beams
    length, polarisations, points = half_beams.shape
    width = 2 * geometry.lines.shape[2] if geometry.is_periodic else points
    in_row = np.arange(-1, width + 2)
    entries = np.arange(points).reshape(-1, width).take(in_row, axis=1, mode="wrap").ravel()
    slots = -(-len(entries) // TILE) * TILE
    used = np.resize(in_row < width - 1, slots) & (np.arange(slots) < len(entries))

    tiled = half_beams[..., np.resize(entries, slots)].reshape(length, polarisations, -1, TILE)
    parts = np.ascontiguousarray(tiled.transpose(1, 2, 0, 3)).view(float)
    scale = np.iinfo(np.int8).max / np.abs(parts).max()
    responses = aligned_zeros((polarisations, slots // TILE, length, TILE), np.dtype(np.int16))
    responses.view(np.int8)[:] = np.rint(scale * parts)

    of_slots = np.resize(entries[1:], len(entries))[np.arange(slots) % len(entries)]
    weights = np.zeros((polarisations, 2, slots), np.float32)
    used = used / scale**2
    weights[:, 0] = used / _power(half_beams)[:, of_slots]
    if geometry.is_periodic:
        quarter_on = np.exp(0.5j * np.pi * geometry.coordinates[:, -1] / geometry.aperture[-1])
        weights[:, 1] = used / _power(geometry.scan(measurement.P.T * quarter_on, 2))[:, of_slots]
    angles = np.repeat(geometry.grid(2).cells[of_slots].T[:, np.newaxis] / 2, 2, axis=1)
    angles[-1, 1] += 1 / OVERSAMPLING
    return Scan(responses, weights, np.ascontiguousarray(angles, np.float32))


def _power(responses: np.ndarray) -> np.ndarray:
    return np.maximum(np.square(np.abs(responses)).sum(axis=0), _LEAST_RESPONSE)


def _angle_error(measurement: Measurement) -> float:
    """An angle is half of a complex unknown. It costs more where the pilots use only part of the aperture.

    The exponent allows for the pairs of paths that such pilots take for one.
    """
    coordinates = measurement.geometry.coordinates
    power = np.square(np.abs(measurement.P.T)).sum(axis=0)
    squares = np.square(coordinates - np.average(coordinates, axis=0, weights=power))
    used = np.average(squares, axis=0, weights=power)
    return float((np.minimum(squares.mean(axis=0) / (used + 1e-30), 1e4) ** 1.7).sum() / 2)


def periods_of(geometry: Geometry) -> np.ndarray:
    return geometry.aperture if geometry.is_periodic else np.full(geometry.axes, _NO_PERIOD)


def parameters_per_path(geometry: Geometry) -> float:
    """In complex numbers."""
    return geometry.polarisations + geometry.axes / 2


@cache
def _interpolator() -> np.ndarray:
    """Least-squares taps for the band that b occupies."""
    band = np.cos(np.linspace(0, np.pi, 64)) * np.pi / OVERSAMPLING
    offsets = np.cos(np.linspace(0, np.pi, 32)) / 2
    positions = np.arange(_TAPS) - (_TAPS - 1) / 2
    taps = np.linalg.lstsq(np.exp(1j * np.outer(band, positions)), np.exp(1j * np.outer(band, offsets)))[0]
    polynomials = np.zeros((_DEGREE + 1, _PAIR), np.float32)
    polynomials[:, :_TAPS] = np.polyfit(offsets, taps.real.T, _DEGREE)
    return polynomials
