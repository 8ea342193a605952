"""The Saleh-Valenzuela channel: H = sum over rays of gain a_r(arrival) a_t(departure)^H."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.beamspace import keep_largest_beams
from streamblocks.phy.channels.ends import ANTENNAS, RX_ANTENNAS, simulated_ends
from streamblocks.phy.noise import complex_normal


class Rays(NamedTuple):
    """Plane waves.

    gains:                (bursts, rays, receive polarisations, transmit polarisations)
    departures, arrivals: (bursts, rays, angles) in radians: the azimuth, and then any elevation
    """

    gains: np.ndarray
    departures: np.ndarray
    arrivals: np.ndarray

    def of(self, bursts: slice) -> "Rays":
        return Rays(*[part[bursts] for part in self])


def channel_from_rays(rays: Rays, array: AntennaArray, rx_array: AntennaArray) -> np.ndarray:
    """H[m, n] = sum over rays of gain exp(-2j pi p_m . arrival) exp(2j pi p_n . departure).

    p is an antenna's offset from antenna 0 in wavelengths, and each antenna's own gain multiplies the sum.
    Returns (bursts, Nr, Nt) in the precision of the rays' gains.
    """
    transmit, receive = array.geometry, rx_array.geometry
    weights = rays.gains
    if receive.antennas > 1:
        phasors = receive.phasors(-receive.frequencies(rays.arrivals), weights.dtype)
        weights = weights.take(receive.polarisation_of, axis=2) * phasors[..., np.newaxis]
    return with_antenna_gains(
        transmit.sum_of_waves(weights, transmit.frequencies(rays.departures)), array, rx_array
    )


def with_antenna_gains(channels: np.ndarray, array: AntennaArray, rx_array: AntennaArray) -> np.ndarray:
    """Channels (..., Nr, Nt) between calibrated antennas, as these arrays would have them."""
    if array.gains is not None:
        channels = channels * array.gains.astype(channels.dtype)
    if rx_array.gains is not None:
        channels = channels * rx_array.gains.astype(channels.dtype)[:, np.newaxis]
    return channels


def draw_angles(
    rng: np.random.Generator, shape: tuple[int, ...], array: AntennaArray, rx_array: AntennaArray
) -> np.ndarray:
    """(angles, *shape): those of departure and then those of arrival, each uniform over what its end sees."""
    limits = [*array.geometry.angle_limits, *rx_array.geometry.angle_limits]
    angles = rng.uniform(-np.pi / 2, np.pi / 2, (len(limits), *shape))
    for row, limit in enumerate(limits):
        if limit != np.pi / 2:
            angles[row] *= limit / (np.pi / 2)
    return angles


def rays_at(gains: np.ndarray, angles: np.ndarray, array: AntennaArray) -> Rays:
    """For angles (angles, bursts, rays) in the order of `draw_angles`, which leave from this array."""
    angles, leaving = angles.transpose(1, 2, 0), len(array.geometry.angle_limits)
    return Rays(gains, angles[..., :leaving], angles[..., leaving:])


def draw_rays(
    rng: np.random.Generator,
    count: int,
    paths: int,
    array: AntennaArray,
    rx_array: AntennaArray,
    *,
    subpaths: int = 1,
    spread_deg: float = 5.0,
    dtype: DTypeLike = np.complex128,
) -> Rays:
    """The `paths * subpaths` rays of each of `count` channels of `saleh_valenzuela`."""
    gains = complex_normal(rng, (count, paths * subpaths, rx_array.polarisations, array.polarisations))
    angles = draw_angles(rng, (count, paths), array, rx_array)
    if subpaths > 1:
        gains = gains / math.sqrt(subpaths)
        angles = np.repeat(angles, subpaths, axis=-1)
        angles += rng.laplace(0, math.radians(spread_deg) / math.sqrt(2), angles.shape)
    return rays_at(gains.astype(np.result_type(dtype, np.complex64), copy=False), angles, array)


def saleh_valenzuela(
    rng: np.random.Generator,
    count: int,
    antennas: int = ANTENNAS,
    rx_antennas: int = RX_ANTENNAS,
    paths: int = 3,
    *,
    keep_beams: int | None = None,
    subpaths: int = 1,
    spread_deg: float = 5.0,
    dtype: DTypeLike = np.complex128,
    array: ArraySpec = None,
    rx_array: ArraySpec = None,
) -> np.ndarray:
    """Independent antenna-domain channels (count, Nr, Nt) between two arrays, which are linear by default.

    Each path has a CN(0, 1) gain for each pair of polarisations. At each end it has an azimuth, and an
    elevation if the array can see one, uniform on [-pi/2, pi/2]; the azimuth goes all round an array that
    tells front from back. With `subpaths` above 1 a path is a cluster of that many rays, which share its
    power and scatter around each of its angles with a Laplacian deviation of `spread_deg` degrees.
    `keep_beams` zeroes all but that many of the array's beams. An array that has a size needs no count.
    """
    ends = simulated_ends(array, antennas, rx_array, rx_antennas)
    rays = draw_rays(rng, count, paths, *ends, subpaths=subpaths, spread_deg=spread_deg, dtype=dtype)
    channels = channel_from_rays(rays, *ends)
    return keep_largest_beams(channels, keep_beams, *ends) if keep_beams else channels
