"""A channel that changes from block to block: gains fade, angles drift, and paths come and go.

Each path's gain is Clarke's model as a sum of N sinusoids, with random phases and directions:
gain[t] = sum over n of exp(j (2 pi doppler t cos(direction[n]) + phase[n])) / sqrt(N).
"""

from __future__ import annotations

import math

import numpy as np

from streamblocks._checks import finite_number, whole_number
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.channels.delays import Multipath
from streamblocks.phy.channels.ends import ANTENNAS, RX_ANTENNAS, simulated_ends
from streamblocks.phy.channels.rays import channel_from_rays, draw_angles, rays_at

_SINUSOIDS = 16  # enough for a gain that is close to Gaussian
_DEGREES_A_WAVELENGTH = 0.2  # as seen from a scatterer about 300 wavelengths away
_WAVELENGTHS_A_LIFE = 10  # how far the receiver moves, on average, before a path is blocked
_ENDLESS_LIFETIME = 1e15  # blocks; above this a geometric draw could overflow
_MAX_ANTENNAS, _MAX_RX_ANTENNAS, _MAX_PATHS = 2**16, 2**10, 2**10  # a mistyped size must not fill the memory


class FadingChannel:
    """Antenna-domain channels (Nr, Nt) of `paths` paths, one for each coherence block.

    doppler:   the largest Doppler shift, in cycles a block. Each gain has unit mean power and follows
               Clarke's model, so its correlation over k blocks is J0(2 pi doppler k)
    drift_deg: the deviation of the steady speeds at which the paths' angles turn, in degrees a block;
               by default 0.2 doppler
    lifetime:  the mean number of blocks until a path vanishes and a new one appears at another angle;
               by default 10 / doppler. It may be infinite
    array, rx_array: the antennas at each end, as for `saleh_valenzuela`. A path drifts in every angle that
               they see, and each pair of polarisations fades on its own
    band, delay_spread: subcarriers, which are then the channels' last axis, and the mean of the paths'
               exponential delays in taps of 1 / bandwidth. A path keeps its delay for life

    The stream depends on the seed alone, and not on how it is cut into calls of `advance`.
    """

    def __init__(
        self,
        antennas: int = ANTENNAS,
        paths: int = 3,
        seed: int | None = None,
        *,
        rx_antennas: int = RX_ANTENNAS,
        doppler: float = 0.01,
        drift_deg: float | None = None,
        lifetime: float | None = None,
        array: ArraySpec = None,
        rx_array: ArraySpec = None,
        band: int | None = None,
        delay_spread: float | None = None,
    ) -> None:
        self.array, self.rx_array = simulated_ends(array, antennas, rx_array, rx_antennas)
        self.antennas = whole_number("antennas", self.array.antennas, 1, _MAX_ANTENNAS)
        self.rx_antennas = whole_number("rx_antennas", self.rx_array.antennas, 1, _MAX_RX_ANTENNAS)
        self.multipath = Multipath.of(band, delay_spread, self.antennas * self.rx_antennas)
        self.doppler = finite_number("doppler", doppler, 0, 1)
        if drift_deg is None:
            drift_deg = _DEGREES_A_WAVELENGTH * self.doppler
        self.drift_deg = finite_number("drift_deg", drift_deg, 0, 90)
        if lifetime is None:
            lifetime = _WAVELENGTHS_A_LIFE / self.doppler if self.doppler else math.inf
        self.lifetime = math.inf if lifetime == math.inf else finite_number("lifetime", lifetime, 1)

        paths = whole_number("paths", paths, 1, _MAX_PATHS)
        self._rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        self._now = 0
        self._born, self._dies, self._delays = np.zeros((3, paths))
        angles = len(self.array.geometry.angle_limits + self.rx_array.geometry.angle_limits)
        self._angles, self._speeds = np.zeros((2, angles, paths))  # in radians
        polarisations = self.rx_array.polarisations, self.array.polarisations
        self._phases, self._shifts = np.zeros((2, paths, *polarisations, _SINUSOIDS))

    def advance(self, count: int) -> np.ndarray:
        """The next `count` channels, (count, Nr, Nt) or (count, Nr, Nt, band), as complex128."""
        end = self._now + whole_number("count", count)
        pieces = []
        while self._now < end:
            for path in np.flatnonzero(self._dies <= self._now):
                self._replace(int(path))
            until = int(min(end, self._dies.min()))
            ages = np.arange(self._now, until)[:, np.newaxis] - self._born
            phases = self._phases + self._shifts * ages.reshape(*ages.shape, 1, 1, 1)
            gains = np.exp(1j * phases).sum(-1) / _SINUSOIDS**0.5
            angles = self._angles[:, np.newaxis] + self._speeds[:, np.newaxis] * ages
            rays = rays_at(gains, angles, self.array)
            if self.multipath:
                delays = np.broadcast_to(self._delays, ages.shape)
                pieces.append(self.multipath.channels(rays, delays, self.array, self.rx_array))
            else:
                pieces.append(channel_from_rays(rays, self.array, self.rx_array))
            self._now = until
        return np.concatenate(pieces)

    def _replace(self, path: int) -> None:
        rng = self._rng
        self._born[path] = self._now
        life = math.inf if self.lifetime > _ENDLESS_LIFETIME else rng.geometric(1 / self.lifetime)
        self._dies[path] = self._now + life
        self._angles[:, path] = draw_angles(rng, (), self.array, self.rx_array)
        self._speeds[:, path] = rng.normal(0, math.radians(self.drift_deg), len(self._speeds))
        self._phases[path] = rng.uniform(0, 2 * np.pi, self._phases.shape[1:])
        # One from each sector around the receiver, so that every path sees the whole Doppler spectrum.
        directions = np.pi * (np.arange(_SINUSOIDS) + rng.random(_SINUSOIDS)) / _SINUSOIDS
        self._shifts[path] = 2 * np.pi * self.doppler * np.cos(directions)
        if self.multipath:
            self._delays[path] = rng.exponential(self.multipath.spread)
