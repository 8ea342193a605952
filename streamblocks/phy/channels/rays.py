"""Saleh-Valenzuela channels between half-wavelength uniform linear arrays."""

import math

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.phy.beamspace import keep_largest_beams
from streamblocks.phy.noise import complex_normal


def _phase_ramps(angles: np.ndarray, positions: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """exp(2j pi angle position), with positions on a new last axis."""
    turns = angles[..., np.newaxis] * positions
    # Whole turns go before the precision drops, so that large arrays stay exact in single precision.
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.empty(0, dtype).real.dtype)
    ramps = np.empty(phase.shape, dtype)
    ramps.real, ramps.imag = np.cos(phase), np.sin(phase)
    return ramps


def channel_from_paths(
    gains: np.ndarray, departures: np.ndarray, arrivals: np.ndarray, antennas: int, rx_antennas: int = 1
) -> np.ndarray:
    """H[m, n] = sum over paths of gain exp(-2j pi m arrival) exp(2j pi n departure).

    The arrays are (bursts, paths), and angles are spatial: sin(theta) / 2, in [-1/2, 1/2].
    Returns (bursts, Nr, Nt) in the precision of `gains`.
    """
    bursts, paths = gains.shape
    dtype = np.result_type(gains, np.complex64)
    # n = width * row + column needs 2 sqrt(Nt) exponentials a path instead of Nt.
    width = math.isqrt(antennas - 1) + 1
    rows = _phase_ramps(departures, np.arange(0, antennas, width), dtype)
    columns = _phase_ramps(departures, np.arange(width), dtype)
    receive = gains[..., np.newaxis] * _phase_ramps(-arrivals, np.arange(rx_antennas), dtype)
    weights = (receive[..., np.newaxis] * rows[:, :, np.newaxis]).reshape(bursts, paths, -1)
    return (weights.mT @ columns).reshape(bursts, rx_antennas, -1)[..., :antennas]


def draw_paths(
    rng: np.random.Generator, count: int, paths: int, *, subpaths: int = 1, spread_deg: float = 5.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rays of `saleh_valenzuela`: gains, departures and arrivals, each (count, paths * subpaths)."""
    gains = complex_normal(rng, (count, paths * subpaths)) / math.sqrt(subpaths)
    physical = np.repeat(rng.uniform(-np.pi / 2, np.pi / 2, (2, count, paths)), subpaths, axis=-1)
    if subpaths > 1:
        physical += rng.laplace(0, math.radians(spread_deg) / math.sqrt(2), physical.shape)
    departures, arrivals = np.sin(physical) / 2
    return gains, departures, arrivals


def saleh_valenzuela(
    rng: np.random.Generator,
    count: int,
    antennas: int = 256,
    rx_antennas: int = 1,
    paths: int = 3,
    *,
    keep_beams: int | None = None,
    subpaths: int = 1,
    spread_deg: float = 5.0,
    dtype: DTypeLike = np.complex128,
) -> np.ndarray:
    """Independent antenna-domain channels (count, Nr, Nt).

    Each path has a CN(0, 1) gain and physical angles uniform on [-pi/2, pi/2]. With `subpaths` above 1 a
    path is a cluster of that many rays, which share its power and scatter around its angles with a
    Laplacian deviation of `spread_deg` degrees. `keep_beams` zeroes all but that many beams.
    """
    gains, departures, arrivals = draw_paths(rng, count, paths, subpaths=subpaths, spread_deg=spread_deg)
    channels = channel_from_paths(gains.astype(dtype), departures, arrivals, antennas, rx_antennas)
    return keep_largest_beams(channels, keep_beams) if keep_beams else channels
