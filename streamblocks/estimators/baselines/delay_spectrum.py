"""A burst's power delay profile by a Hann-tapered periodogram, and the noise floor in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv, gammaincinv

from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.measurement.delay_grid import DelayGrid
from streamblocks.estimators.measurement.port_groups import PortGroups

_QUIET_SHARE = 0.2  # of the window, that is taken to hold only noise
_AVERAGED = 6  # powers behind each point of the profile; with few antennas, neighbouring delays make them up
_STRETCHES = 12  # where the channel fills most of the window, the quietest of so many parts shows the noise
_DEVIATIONS = 3  # by which the quietest part may lie under the noise by chance
_NOTABLE_LEAK = 1e-5  # of a path's power, on the other ports of its group
_KEPT_NOISE = 0.01  # the chance that noise at a delay passes for the channel
_HIDING_NOISE = 0.15  # the chance that it passes the level above which a weak channel is suspected
_LEAST_NOISE = 1e-5  # of the mean power; with less, the Wiener equations take too long to solve


class Spectrum(NamedTuple):
    """power: (delays,), each the mean of `averaged` independent powers"""

    power: np.ndarray
    noise_var: float
    averaged: float

    @property
    def loading(self) -> float:
        """The noise variance that a Wiener filter is built for."""
        return max(self.noise_var, _LEAST_NOISE * float(self.power.mean()))

    @property
    def excess(self) -> np.ndarray:
        """The channel's part of the power, where that stands out."""
        return np.where(self.power > self.level(_KEPT_NOISE), self.power - self.noise_var, 0)

    @property
    def hidden(self) -> float:
        """The power that seems to lie just below that threshold."""
        return float(np.maximum(self.power - self.level(_HIDING_NOISE), 0)[self.excess == 0].sum())

    @property
    def has_signal(self) -> bool:
        """Whether there is more than noise."""
        return bool(self.power.max() > self.level(_KEPT_NOISE / len(self.power)))

    def level(self, chance: float) -> float:
        """The power that noise alone passes so often."""
        return float(self.noise_var * gammainccinv(self.averaged, chance) / self.averaged)


class DelaySpectrum:
    """The power that the pilots receive at each delay of the window, over all antennas."""

    def __init__(self, measurement: Measurement) -> None:
        self.groups = groups = measurement.table(PortGroups)
        self.grid = DelayGrid(groups.subcarriers, measurement.band, measurement.window)
        self.sizes = np.sum(np.abs(groups.weights) ** 2, axis=-1)
        offsets = groups.subcarriers - groups.subcarriers.min(axis=1, keepdims=True)
        # A taper keeps a strong path's sidelobes from passing for noise.
        taper = np.sin(np.pi * (offsets + 1) / (offsets.max(axis=1, keepdims=True) + 2)) ** 2
        tapered = groups.weights.conj() * taper[:, np.newaxis]
        self._matching = tapered / np.maximum(np.linalg.norm(tapered, axis=-1, keepdims=True), 1e-30)
        self.has_crosstalk = any(self._leak(group) > _NOTABLE_LEAK for group in range(len(self.sizes)))

    def gain_power(self, power: np.ndarray) -> np.ndarray:
        """The variance of the gains on the grid that would show as this power."""
        return power * (
            self.grid.spacing / self.grid.resolution * np.count_nonzero(self.sizes) / self.sizes.sum()
        )

    def _leak(self, group: int) -> float:
        """The mean share of a path's power on the first port that shows on the others, far from its delay."""
        matching, weights = self._matching[group], self.groups.weights[group]
        leaked = self.grid.power(matching[1:] * weights[0], group) if len(weights) > 1 else np.zeros(1)
        return float(np.median(leaked) / self.sizes[group, 0])

    def __call__(self, folded: np.ndarray, noise_var: float | None) -> Spectrum:
        matching, count = self._matching.astype(folded.dtype), folded.shape[1] * np.count_nonzero(self.sizes)
        rows = (folded[group, :, np.newaxis] * matching[group] for group in range(len(folded)))
        power = sum(self.grid.power(row, group) for group, row in enumerate(rows)) / count
        independent = self.grid.spacing / self.grid.resolution / 2  # the taper halves the resolution
        quietest = uniform_filter1d(power, size := max(len(power) // _STRETCHES, 1), mode="wrap").min()
        margin = 1 + _DEVIATIONS / (count * max(size * independent, 1)) ** 0.5
        if (spread := _AVERAGED // count) > 1:
            power = uniform_filter1d(power, 2 * spread + 1, mode="wrap")
            count *= max((2 * spread + 1) * independent, 1)
        if noise_var is None:
            usual = np.quantile(power, _QUIET_SHARE) * count / gammaincinv(count, _QUIET_SHARE)
            noise_var = float(min(usual, margin * quietest))
        return Spectrum(power, max(noise_var, 0.0), count)
