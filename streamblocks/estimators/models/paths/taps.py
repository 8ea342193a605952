"""The atoms of a tapped delay line: each tap has a delay, and a free gain for each pair of antennas."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincinv

from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.measurement.delay_grid import DelayGrid
from streamblocks.estimators.measurement.port_groups import PortGroups
from streamblocks.estimators.models.paths.fitting import NEAR, ComponentFit, Components
from streamblocks.estimators.models.paths.prices import MOST_UNKNOWNS
from streamblocks.phy.antennas.geometry import phasors_of_turns

_MOST_ATOMS = 192  # in a group; the time to fit grows with their cube
_QUIET_SHARE = 0.25  # of the window, that is taken to hold only noise
_QUIET_DEVIATIONS = 6  # by which the quiet delays may lie under the noise by chance
_SIDELOBE = 0.5  # over the distance: a bound on a sidelobe's amplitude. A peak below that waits a round
_MAIN_LOBE = 2  # resolution cells. One tap too few shows as a peak on each side of it
_LEAST_NEW = 0.1  # share of a delay's atom that is taken to lie outside those in the fit
_WAITING = 0.1  # of the highest peak: a lower one beside a tap may only show that the tap has yet to move


class DelayTaps(Components):
    """A delay has an atom for each port of a group. One round of the search takes every clear peak."""

    look_ahead = steps = 1

    def __init__(self, measurement: Measurement) -> None:
        self.measurement, self.groups = measurement, measurement.table(PortGroups)
        groups, window = self.groups, measurement.window
        self._grid = DelayGrid(groups.subcarriers, measurement.band, window)
        self.resolution = np.array([self._grid.resolution])
        self.used, self.samples = groups.ports < groups.antennas, int(groups.used.sum())
        self.cells = window.width / self._grid.resolution
        sizes = np.sum(np.abs(groups.weights) ** 2, axis=-1, keepdims=True)
        self.atom_power = float(sizes.sum() / self.used.sum() / groups.used.shape[1])
        self._matching = groups.weights.conj() / np.sqrt(np.where(sizes > 0, sizes, 1))
        self._turns = groups.subcarriers[:, np.newaxis] / -measurement.band
        self._rates = 2j * np.pi * (self._turns - self._turns.mean(axis=-1, keepdims=True))
        room = np.min(groups.used.sum(axis=1) / self.used.sum(axis=1))
        self.most = int(min(MOST_UNKNOWNS * room, _MOST_ATOMS // self.used.shape[1]))

    def fold(self, data: np.ndarray) -> np.ndarray:
        return self.groups.fold(data)

    def atoms(self, positions: np.ndarray, dtype: np.dtype) -> np.ndarray:
        waves = phasors_of_turns(positions * self._turns, dtype)
        atoms = waves[:, :, np.newaxis] * self.groups.weights.astype(dtype)[:, np.newaxis]
        return atoms.reshape(len(atoms), -1, atoms.shape[-1])

    def slopes(self, positions: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        return atoms * self._rates.astype(atoms.dtype)

    def at_antennas(self, positions: np.ndarray, gains: np.ndarray) -> np.ndarray:
        by_port = gains.reshape(*gains.shape[:2], len(positions), -1).mT
        return self.groups.by_antenna(by_port).transpose(2, 0, 1)

    def overlaps(self, positions: np.ndarray) -> np.ndarray:
        overlaps, width = self.measurement.delay_overlaps(positions[:, 0]), self.used.shape[1]
        return overlaps if width == 1 else np.kron(overlaps, np.eye(width))

    def peaks(self, fit: ComponentFit) -> tuple[np.ndarray, float]:
        power = self._scan(fit)
        noise_var = max(fit.known_noise or self._noise_floor(fit, power), fit.rounding)
        return self._clear_peaks(
            fit, power, fit.threshold * noise_var, fit.near_threshold * noise_var
        ), noise_var

    def _scan(self, fit: ComponentFit) -> np.ndarray:
        """The energy that one more tap would explain, at each delay of the grid."""
        matching = self._matching.astype(fit.data.dtype)
        power = sum(
            self._grid.power(residual[:, np.newaxis] * matching[group], group)
            for group, residual in enumerate(fit.residual)
        )
        # Near a tap, much of a new atom is in the fit already. The first port stands for all.
        known = self._grid.correlate(fit.atoms[0] * matching[0, 0])
        taken = np.sum((known.conj() * (fit.inverse[0].astype(known.dtype) @ known)).real, axis=0)
        return power / np.maximum(1 - taken, _LEAST_NEW)

    def _noise_floor(self, fit: ComponentFit, power: np.ndarray) -> float:
        """The noise variance. Taps that are still missing swell the residual, but not the quiet delays."""
        quiet = np.partition(power, rank := int(_QUIET_SHARE * len(power)))[rank]
        margin = 1 + _QUIET_DEVIATIONS / (self.cells * fit.gains_each) ** 0.5
        return min(fit.residual_var, float(margin * quiet / gammaincinv(fit.gains_each, _QUIET_SHARE)))

    def _clear_peaks(
        self, fit: ComponentFit, power: np.ndarray, threshold: float, near_threshold: float
    ) -> np.ndarray:
        """Positions (peaks, 1), the highest first."""
        size, width = np.sqrt(np.concatenate([[0.0], power, [0.0]])), self.measurement.window.width
        cells = np.flatnonzero((power > near_threshold) & (size[1:-1] >= size[:-2]) & (size[1:-1] > size[2:]))
        if not len(cells):
            return fit.positions[:0]
        cells = cells[np.argsort(-power[cells])[:_MOST_ATOMS]]
        before, peak, after = size[cells], size[cells + 1], size[cells + 2]
        offsets = (after - before) / (4 * peak - 2 * (before + after))  # of the parabola through those
        delays = (self._grid.delays[cells] + self._grid.spacing * offsets)[:, np.newaxis]
        is_near = (np.abs(delays - fit.positions.T) < NEAR * self._grid.resolution).any(axis=1)
        apart = np.abs((delays - delays.T + width / 2) % width - width / 2) / self._grid.resolution
        sidelobes = (
            peak * (peak > peak[:, np.newaxis]) * np.where(apart < _MAIN_LOBE, 1, _SIDELOBE / (apart + 1e-9))
        )
        is_due = peak**2 > np.where(is_near, _WAITING * peak[0] ** 2, threshold)
        return delays[is_due & (peak**2 > np.vecdot(sidelobes, sidelobes))]
