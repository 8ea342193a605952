"""The clustered delay line channels of TR 38.901 clause 7.7.1, between any two arrays."""

from __future__ import annotations

import numpy as np

from streamblocks._checks import finite_number
from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.channels.cdl_tables import RAY_OFFSETS, Profile
from streamblocks.phy.channels.rays import Rays

_CARRIER_HZ, _BURST_SECONDS, _LIGHT_KMH = 2e9, 5e-3, 3.6 * 299_792_458

_BEAMWIDTH_DEG, _FRONT_TO_BACK_DB = 65, 30  # of the base station's element: Table 7.3-1
# By the number of polarisations, the antennas' slants from the vertical in degrees.
_BASE_STATION_SLANTS, _USER_SLANTS = {1: [0], 2: [45, -45]}, {1: [0], 2: [0, 90]}


def cdl_doppler(speed: float) -> float:
    """The largest Doppler shift in cycles a burst for a speed in km/h, at 2 GHz with a burst every 5 ms."""
    return finite_number("the speed", speed, 0, _LIGHT_KMH) * _CARRIER_HZ * _BURST_SECONDS / _LIGHT_KMH


def draw_cdl_rays(
    rng: np.random.Generator,
    profile: Profile,
    array: AntennaArray,
    rx_array: AntennaArray,
    azimuth_deg: float,
) -> tuple[Rays, np.ndarray]:
    """One drop: its rays, 20 for each row of the profile, and the Doppler shift of each, from -1 to 1.

    The departures are turned by `azimuth_deg` (clause 7.7.5.1). The base station's elements have the pattern
    of Table 7.3-1, and the user's have none. The gains are scaled to a mean power of 1 between two antennas.
    """
    rows = len(profile.rows)
    offsets = np.multiply.outer(np.tile(profile.spreads_deg, (rows, 1)), RAY_OFFSETS)
    offsets = rng.permuted(offsets, axis=-1)  # step 2: the four angles of the rays are coupled at random
    # Steps 3 and 4: the polarisation matrix of each ray, in equation 7.5-22.
    cross = 10 ** (-profile.xpr_db / 20)
    amplitudes = np.tile([[1, cross], [cross, 1]], (rows, len(RAY_OFFSETS), 1, 1)) / len(RAY_OFFSETS) ** 0.5
    phases = np.exp(2j * np.pi * rng.random(amplitudes.shape))
    if profile.has_direct_ray:  # equation 7.5-29
        offsets[0], amplitudes[0] = 0, 0
        amplitudes[0, 0], phases[0, 0] = np.eye(2), phases[0, 0, 0, 0] * np.array([1, -1])
    aod, aoa, zod, zoa = (profile.rows[:, 2:, np.newaxis] + offsets).swapaxes(0, 1)
    aod = (aod + azimuth_deg + 180) % 360 - 180

    loss_db = np.minimum(12 * (aod**2 + (zod - 90) ** 2) / _BEAMWIDTH_DEG**2, _FRONT_TO_BACK_DB)
    amplitudes *= 10 ** ((profile.rows[:, 1:2] - loss_db) / 20)[..., np.newaxis, np.newaxis]
    user = _fields(_USER_SLANTS[rx_array.polarisations])
    base = _fields(_BASE_STATION_SLANTS[array.polarisations]).T
    power = (user**2 @ amplitudes**2 @ base**2).sum(axis=(0, 1)).mean()
    gains = user @ (amplitudes * phases) @ base / power**0.5

    def angles(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        return np.radians([azimuth, elevation]).reshape(2, 1, -1).transpose(1, 2, 0)

    # `Rays` gives an arrival as the way that the wave travels, and the standard as where it comes from.
    rays = Rays(gains.reshape(1, -1, *gains.shape[2:]), angles(aod, 90 - zod), angles(aoa + 180, zoa - 90))
    heading = rng.uniform(0, 360)  # the user moves in the horizontal plane: equation 7.5-25
    return rays, (np.sin(np.radians(zoa)) * np.cos(np.radians(aoa - heading))).ravel()


def _fields(slants_deg: list[int]) -> np.ndarray:
    """(polarisations, 2): the vertical and the horizontal part of each, by equations 7.3-4 and 7.3-5."""
    slants = np.radians(slants_deg)
    return np.column_stack([np.cos(slants), np.sin(slants)])
