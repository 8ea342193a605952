"""Paths with a delay and a direction of departure, which need far fewer pilots than there are antennas."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from streamblocks.estimators.measurement.delay_grid import DelayGrid
from streamblocks.estimators.models.paths.fitting import ComponentFit, ComponentModel, Start, first_fit
from streamblocks.estimators.wideband.sounding import Sounding
from streamblocks.phy.antennas.geometry import phasors_of_turns

_OVERSAMPLING = 2
_MOST_PATHS = 48
_LOOK_AHEAD = 3  # paths tried past the best count: while strong ones are missing, none looks worth its cost
_MOSTLY_EXPLAINED = 0.15  # a tracked fit that leaves no more of the burst need not look ahead
_SCANNED_ROWS = 2  # of many receive antennas, only the strongest mixtures are searched
_ENTRIES_AT_ONCE = 2**18


class WidebandPaths(ComponentModel):
    """A path has one atom for each polarisation."""

    name = "paths"

    def __init__(self, sounding: Sounding) -> None:
        self._geometry = geometry = sounding.array.geometry
        self._sent = np.flatnonzero(sounding.P.any(axis=0))
        self._P, subcarriers = sounding.P[:, self._sent], sounding.subcarriers[self._sent]
        self.sounding = sounding
        self.window, self.band = sounding.window, sounding.band
        self._grid = DelayGrid(subcarriers, self.band, self.window, _OVERSAMPLING)
        self.resolution = np.array([self._grid.resolution, *(1 / geometry.aperture)])
        self.used, self.samples = np.ones((1, geometry.polarisations), bool), len(self._sent)
        self._directions = geometry.grid(_OVERSAMPLING).cells / (_OVERSAMPLING * geometry.aperture)
        self.cells = len(self._grid) * len(self._directions) / _OVERSAMPLING ** (1 + geometry.axes)
        self.atom_power = sounding.length / self.samples / geometry.polarisations
        self._turns = subcarriers / -self.band
        self._rates = 2j * np.pi * (self._turns - self._turns.mean())
        self._members = geometry.polarisation_of == np.arange(geometry.polarisations)[:, np.newaxis]
        self.most = int(
            min(_MOST_PATHS, 0.6 * self.samples / (geometry.polarisations + len(self.resolution) / 2))
        )

    def hear(self, received: np.ndarray) -> np.ndarray:
        return received[np.newaxis, :, self._sent]

    def atoms(self, places: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return self._sounded(self.steering(places, dtype), places).reshape(1, -1, self.samples)

    def slopes(self, places: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        rates = (2j * np.pi * self._geometry.coordinates.T[:, np.newaxis, np.newaxis]).astype(atoms.dtype)
        by_angle = self._sounded(self.steering(places, atoms.dtype) * rates, places)
        by_delay = atoms * self._rates.astype(atoms.dtype)
        return np.concatenate([by_delay, by_angle.reshape(1, -1, self.samples)], axis=1)

    def at_antennas(self, places: np.ndarray, gains: np.ndarray) -> np.ndarray:
        by_path = gains[0].reshape(gains.shape[1], len(places), -1).swapaxes(0, 1)
        return (by_path @ self.steering(places, gains.dtype)).transpose(1, 2, 0)

    def overlaps(self, places: np.ndarray) -> np.ndarray:
        steering = self.steering(places, np.dtype(complex)).reshape(-1, self._geometry.antennas)
        delays = np.repeat(places[:, 0], self.used.size)
        return steering @ steering.conj().T * self.sounding.overlaps(delays)

    def search(
        self, heard: np.ndarray, noise_var: float | None, start: Start | None, most: int
    ) -> ComponentFit:
        """Adds one path at a time, and keeps the count that describes the burst most briefly."""

        def noise_of(fit: ComponentFit) -> float:
            return max(fit.residual_var, noise_var or 0.0)

        def cost(fit: ComponentFit) -> float:
            return fit.samples * (math.log(noise_of(fit) * fit.freedom) + len(fit) * fit.bar / fit.freedom)

        def settled(fit: ComponentFit, steps: int) -> ComponentFit:
            for _ in range(steps):
                fit.noise_var = noise_of(fit)
                if fit is (fit := fit.refined(1)):
                    break
            return fit

        fit = first_fit(self, heard, start)
        if len(fit):
            fit = settled(fit, 6)
            fit = fit.pruned(fit.bar * noise_of(fit))
        best, failures = fit, 0
        is_tracked = bool(start and start.is_recent and len(fit) and fit.residual_var < _MOSTLY_EXPLAINED)
        while len(fit) < most and failures < (1 if is_tracked else _LOOK_AHEAD):
            fit = settled(fit.at(np.vstack([fit.places, self._strongest(fit)]), noise_of(fit)), 5)
            failures += 1
            if cost(fit) < cost(best):
                best, failures, is_tracked = fit, 0, False
        if len(best) and not is_tracked:
            best = settled(best.at(best.places, noise_of(best)), 8)
            best = settled(best.pruned(best.bar * noise_of(best) / 2), 4)
        best.noise_var, best.is_complete = noise_var or best.residual_var, len(best) < most
        return best

    def steering(self, places: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """(paths, polarisations, Nt)."""
        waves = phasors_of_turns(places[:, 1:] @ self._geometry.coordinates.T, dtype)
        return waves[:, np.newaxis] * self._members

    def _sounded(self, steering: np.ndarray, places: np.ndarray) -> np.ndarray:
        P = self._single_P if steering.dtype == np.complex64 else self._P
        sent = (steering.reshape(-1, len(P)) @ P).reshape(*steering.shape[:-1], self.samples)
        return sent * phasors_of_turns(places[:, :1] * self._turns, steering.dtype)[:, np.newaxis]

    @cached_property
    def _single_P(self) -> np.ndarray:
        return self._P.astype(np.complex64)

    @cached_property
    def _matching(self) -> np.ndarray:
        """(directions, polarisations, L): each direction's atoms at delay 0, conjugated and of unit norm."""
        atoms = self._geometry.scan(self._P.T, _OVERSAMPLING).T
        sizes = np.linalg.norm(atoms, axis=-1, keepdims=True)
        return (atoms.conj() / np.maximum(sizes, 1e-3 * sizes.max())).astype(np.complex64, order="C")

    def _strongest(self, fit: ComponentFit) -> np.ndarray:
        """The place on the grid that best matches the residual."""
        rows = fit.residual[0] / max(fit.energy, 1e-60) ** 0.5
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
