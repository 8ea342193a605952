"""The linear minimum mean square error estimate, with a power delay profile that is taken from the burst."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv, gammaincinv

from streamblocks.estimators.wideband.base import Answer, Burst, WidebandEstimator
from streamblocks.estimators.wideband.coverage import Coverage
from streamblocks.estimators.wideband.delay_grid import DelayGrid
from streamblocks.estimators.wideband.groups import Groups
from streamblocks.estimators.wideband.sounding import Sounding

_QUIET_SHARE = 0.2  # of the window, that is taken to hold only noise
_AVERAGED = 6  # powers behind each point of the profile; with few antennas, neighbouring delays make them up
_STRETCHES = 12  # where the channel fills most of the window, the quietest of so many parts shows the noise
_KEPT_NOISE, _HIDING_NOISE = 0.01, 0.15  # chances that noise passes the threshold, and a lower one
_MOST_ITERATIONS = 150
_TOLERANCE = 0.05  # of the noise's deviation
_LEAST_NOISE = 1e-5  # of the burst's power; below it the equations take too long to solve


class WidebandLmmse(WidebandEstimator):
    """Takes the antennas as independent, with one power delay profile for all.

    The profile is the burst's own delay spectrum less the noise, which is read from its quietest delays
    unless it is given. The equations are solved by conjugate gradients and FFTs. `sparsity` is accepted and
    not used.
    """

    _predicts = True

    def _answer(self, burst: Burst) -> Answer:
        return wiener_answer(burst)


class Spectrum(NamedTuple):
    """power: (delays,), each the mean of `count` independent powers"""

    power: np.ndarray
    noise_var: float
    count: float

    def level(self, chance: float) -> float:
        """The power that noise alone passes so often."""
        return float(self.noise_var * gammainccinv(self.count, chance) / self.count)


class DelaySpectrum:
    """The power that the pilots hear at each delay of the window, over all antennas."""

    def __init__(self, sounding: Sounding) -> None:
        self.groups = groups = sounding.table(Groups)
        self.grid = DelayGrid(groups.subcarriers, sounding.band, sounding.window)
        self.sizes = np.sum(np.abs(groups.weights) ** 2, axis=-1)
        offsets = groups.subcarriers - groups.subcarriers.min(axis=1, keepdims=True)
        # A taper keeps a strong path's sidelobes from passing for noise.
        taper = np.sin(np.pi * (offsets + 1) / (offsets.max(axis=1, keepdims=True) + 2)) ** 2
        tapered = groups.weights.conj() * taper[:, np.newaxis]
        self._matching = tapered / np.maximum(np.linalg.norm(tapered, axis=-1, keepdims=True), 1e-30)

    def __call__(self, heard: np.ndarray, noise_var: float | None) -> Spectrum:
        matching, count = self._matching.astype(heard.dtype), heard.shape[1] * np.count_nonzero(self.sizes)
        rows = (heard[group, :, np.newaxis] * matching[group] for group in range(len(heard)))
        power = sum(self.grid.power(row, group) for group, row in enumerate(rows)) / count
        independent = self.grid.spacing / self.grid.resolution / 2  # the taper halves the resolution
        quietest = uniform_filter1d(power, size := max(len(power) // _STRETCHES, 1), mode="wrap").min()
        doubt = 1 + 3 / (count * max(size * independent, 1)) ** 0.5
        if (spread := _AVERAGED // count) > 1:
            power = uniform_filter1d(power, 2 * spread + 1, mode="wrap")
            count *= max((2 * spread + 1) * independent, 1)
        if noise_var is None:
            usual = np.quantile(power, _QUIET_SHARE) * count / gammaincinv(count, _QUIET_SHARE)
            noise_var = float(min(usual, doubt * quietest))
        return Spectrum(power, max(noise_var, 0.0), count)


def wiener_answer(burst: Burst) -> Answer:
    table = burst.sounding.table(DelaySpectrum)
    heard = table.groups.fold(burst.received)
    spectrum = table(heard, burst.noise_var)
    power, noise = spectrum.power, max(spectrum.noise_var, _LEAST_NOISE)
    is_kept = power > spectrum.level(_KEPT_NOISE)
    excess = np.where(is_kept, power - spectrum.noise_var, 0)
    answer = filtered(table, heard, excess, spectrum.noise_var)
    answer.predicted_nmse = 1.0
    if power.max() > spectrum.level(_KEPT_NOISE / len(power)):
        # What a delay's power leaves to noise, and all of the power that hides below the threshold.
        hidden = np.sum(np.maximum(power - spectrum.level(_HIDING_NOISE), 0)[~is_kept])
        nmse = float(np.sum(excess * noise / (excess + noise)) + hidden) / (excess.sum() + hidden)
        reached = float(np.mean(burst.sounding.table(Coverage).by_port == 0))
        seen = reached * min(1.0, int(table.groups.used.sum()) / np.count_nonzero(table.sizes))
        answer.predicted_nmse = 1 - seen * (1 - nmse)
    return answer


def filtered(table: DelaySpectrum, heard: np.ndarray, power: np.ndarray, noise_var: float) -> Answer:
    """The LMMSE estimate of a channel that would have this power (delays,) in the spectrum."""
    groups, grid, noise = table.groups, table.grid, max(noise_var, _LEAST_NOISE)
    profile = power * grid.spacing / grid.resolution * np.count_nonzero(table.sizes) / table.sizes.sum()
    tolerance = _TOLERANCE**2 * min(noise, 1) * heard[0].size
    channels, most = [], 0
    for group, (weights, rows) in enumerate(zip(groups.weights, heard, strict=True)):
        # Conjugate gradients on (A profile A^H + noise) z = heard, keeping the gains profile A^H z.
        residual = rows.astype(complex)
        gains = np.zeros((len(rows), len(weights), len(grid)), complex)
        direction, last, steps = np.zeros_like(residual), np.inf, 0
        while (size := np.vdot(residual, residual).real) > tolerance and steps < _MOST_ITERATIONS:
            direction, last, steps = residual + size / last * direction, size, steps + 1
            spread = profile * grid.correlate(direction[:, np.newaxis] * weights.conj(), group)
            image = np.sum(grid.at_pilots(spread, group) * weights, axis=1) + noise * direction
            share = size / np.vdot(direction, image).real
            gains += share * spread
            residual -= share * image
        channels.append(grid.across_band(gains.astype(heard.dtype), group))
        most = max(most, steps)
    return Answer(
        groups.by_antenna(np.array(channels)), noise_var, iterations=most, converged=most < _MOST_ITERATIONS
    )
