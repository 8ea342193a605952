"""The atoms of plane waves that leave the array: each has a delay, a direction and a polarisation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.measurement.delay_grid import DelayGrid
from streamblocks.estimators.models.paths.fitting import ComponentFit, Components
from streamblocks.estimators.models.paths.prices import MOST_UNKNOWNS
from streamblocks.phy.antennas.geometry import phasors_of_turns

_OVERSAMPLING = 2  # of the grid on which a path is first found
_MOST_PATHS = 48  # the time to search grows with their cube
_SCANNED_ROWS = 2  # of many receive antennas, only the strongest mixtures are searched
_ENTRIES_AT_ONCE = 2**18  # which stay in the cache


class PlaneWaves(Components):
    """A position is a delay in taps, and then a spatial frequency on each axis of the array."""

    look_ahead, steps = 3, 4

    def __init__(self, measurement: Measurement) -> None:
        self.measurement, self._geometry = measurement, measurement.geometry
        geometry, self._sent = self._geometry, np.flatnonzero(measurement.P.any(axis=0))
        self._P, subcarriers = measurement.P[:, self._sent], measurement.subcarriers[self._sent]
        self._grid = DelayGrid(subcarriers, measurement.band, measurement.window, _OVERSAMPLING)
        self.resolution = np.array([self._grid.resolution, *(1 / geometry.aperture)])
        self.used, self.samples = np.ones((1, geometry.polarisations), bool), len(self._sent)
        self._directions = geometry.grid(_OVERSAMPLING).cells / (_OVERSAMPLING * geometry.aperture)
        self.cells = len(self._grid) * len(self._directions) / _OVERSAMPLING ** (1 + geometry.axes)
        self.atom_power = 1 / self.samples
        self._turns = subcarriers / -measurement.band
        self._rates = 2j * np.pi * (self._turns - self._turns.mean())
        is_member = geometry.polarisation_of == np.arange(geometry.polarisations)[:, np.newaxis]
        self._amplitudes = (is_member / geometry.lines[0].size ** 0.5).astype(np.float32)
        unknowns_each = geometry.polarisations + len(self.resolution) / 2
        self.most = int(min(_MOST_PATHS, MOST_UNKNOWNS * self.samples / unknowns_each))

    def fold(self, data: np.ndarray) -> np.ndarray:
        return data[np.newaxis, :, self._sent]

    def atoms(self, positions: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return self._received(self.steering(positions, dtype), positions).reshape(1, -1, self.samples)

    def slopes(self, positions: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        rates = (2j * np.pi * self._geometry.coordinates.T[:, np.newaxis, np.newaxis]).astype(atoms.dtype)
        by_angle = self._received(self.steering(positions, atoms.dtype) * rates, positions)
        by_delay = atoms * self._rates.astype(atoms.dtype)
        return np.concatenate([by_delay, by_angle.reshape(1, -1, self.samples)], axis=1)

    def at_antennas(self, positions: np.ndarray, gains: np.ndarray) -> np.ndarray:
        by_path = gains[0].reshape(gains.shape[1], len(positions), -1).swapaxes(0, 1)
        return by_path @ self.steering(positions, gains.dtype)

    def overlaps(self, positions: np.ndarray) -> np.ndarray:
        steering = self.steering(positions, np.dtype(complex)).reshape(-1, self._geometry.antennas)
        delays = np.repeat(positions[:, 0], self.used.size)
        return steering @ steering.conj().T * self.measurement.delay_overlaps(delays)

    def peaks(self, fit: ComponentFit) -> tuple[np.ndarray, float]:
        return self._highest_peak(fit)[np.newaxis], fit.residual_var

    def steering(self, positions: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """(paths, polarisations, Nt), of unit norm."""
        waves = phasors_of_turns(positions[:, 1:] @ self._geometry.coordinates.T, dtype)
        return waves[:, np.newaxis] * self._amplitudes

    def _received(self, steering: np.ndarray, positions: np.ndarray) -> np.ndarray:
        P = self._single_P if steering.dtype == np.complex64 else self._P
        sent = (steering.reshape(-1, len(P)) @ P).reshape(*steering.shape[:-1], self.samples)
        return sent * phasors_of_turns(positions[:, :1] * self._turns, steering.dtype)[:, np.newaxis]

    @cached_property
    def _single_P(self) -> np.ndarray:
        return self._P.astype(np.complex64)

    @cached_property
    def _matching(self) -> np.ndarray:
        """(directions, polarisations, L): each direction's atoms at delay 0, conjugated and of unit norm."""
        atoms = self._geometry.scan(self._P.T, _OVERSAMPLING).T
        sizes = np.linalg.norm(atoms, axis=-1, keepdims=True)
        return (atoms.conj() / np.maximum(sizes, 1e-3 * sizes.max())).astype(np.complex64, order="C")

    def _highest_peak(self, fit: ComponentFit) -> np.ndarray:
        """The position on the grid that best matches the residual."""
        rows = fit.residual[0] / max(fit.misfit, 1e-60) ** 0.5
        if len(rows) > _SCANNED_ROWS:
            mixtures = rows[np.argsort(np.linalg.norm(rows, axis=1))[-_SCANNED_ROWS:]]
            for _ in range(3):  # subspace iteration
                mixtures = np.linalg.qr(rows @ mixtures.conj().T)[0].conj().T @ rows
            rows = mixtures
        rows = rows.astype(np.complex64)[:, np.newaxis, np.newaxis]
        step = max(1, _ENTRIES_AT_ONCE // (self.used.size * max(self.samples, len(self._grid))))
        peaks = []
        for first in range(0, len(self._directions), step):
            matched = self._grid.correlate(rows * self._matching[first : first + step])
            power = np.sum(matched.real**2 + matched.imag**2, axis=(0, 2))
            direction, delay = np.unravel_index(power.argmax(), power.shape)
            peaks.append((power[direction, delay], first + direction, delay))
        _, direction, delay = max(peaks)
        return np.array([self._grid.delays[delay], *self._directions[direction]])
