"""An angular power profile for each delay, by sparse Bayesian learning.

All tiles, both polarisations and all antennas at the far end share it. That may still be only two snapshots,
so a round scales a profile's rows and columns as wholes, and the delays lend each other their directions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from streamblocks.estimators.models.profile.subarrays import Tiles

_STRAY_COST = 0.03  # of power in a direction, in log-likelihood for each time its share over all delays
_MOST_COST = 0.5  # for each factor e in one direction's power, so that a lone path is not suppressed
_STALE = 6.0  # deviations by which the gains may exceed what a remembered profile expects
_SHARPNESS = 4  # a power of the periodogram; it saves two rounds
_JUDGES = 3  # delays
_DIFFUSE = 0.4  # the median direction's power over the mean; 0.7 and more if the antennas are unrelated
_FEW = 0.25  # of the delays may be new before all profiles are learned again
_DYNAMIC_RANGE = 1e-10


@dataclass
class Profiles:
    """power:      (delays, directions), whose sum is the variance of a gain; NaN for a delay that is new
    still_hold: whether the last round found nearly all remembered, and fitting the gains
    """

    tiles: Tiles
    power: np.ndarray
    still_hold: bool = False
    _is_checked: bool = False

    @property
    def are_new(self) -> bool:
        return bool(np.isnan(self.power[:, 0]).mean() > _FEW)

    def denoise(self, gains: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One round of learning from gains (delays, others, antennas) with these noise variances (delays,).

        Returns the gains' posterior means, and each delay's mean posterior variance.
        """
        tiles, places = self.tiles, self.tiles.places
        snapshots = tiles.cut(gains)
        count = snapshots.shape[1] / 2
        noise = np.maximum(noise, _DYNAMIC_RANGE * np.mean(snapshots**2, axis=(1, 2)))
        fresh = np.isnan(self.power[:, 0])
        self._start(fresh, snapshots, noise)
        inverse = self._inverse(self.power, noise)
        whitened = snapshots @ inverse
        if not self._is_checked:
            misfit = np.sum(whitened * snapshots, axis=(1, 2)) / (count * places)
            if (stale := ~fresh & (misfit > 1 + _STALE / (count * places) ** 0.5)).any():
                self._start(stale, snapshots, noise)
                inverse[stale] = self._inverse(self.power[stale], noise[stale])
                whitened = snapshots @ inverse
            self._is_checked, self.still_hold = True, bool(np.mean(fresh | stale) <= _FEW)
        expected = np.maximum(tiles.response(inverse), 0) * count + self._penalty(noise)
        self._rescale(self._spectrum(whitened), expected)
        variance = noise * (1 - noise * np.einsum("tii->t", inverse) / places)
        return tiles.join(snapshots - noise[:, np.newaxis, np.newaxis] * whitened), variance

    def suit(self, gains: np.ndarray, noise: np.ndarray) -> bool:
        """Whether the strongest delays come from few directions, as on a wrong array none does."""
        power = np.sum(gains.real**2 + gains.imag**2, axis=(1, 2))
        strongest = np.argsort(power / noise)[-_JUDGES:]
        snapshots = self.tiles.cut(gains[strongest])
        seen = np.sort(self._spectrum(snapshots)) / (snapshots[0].size / 2) - noise[strongest, np.newaxis]
        return bool(seen[:, seen.shape[1] // 2].sum() < _DIFFUSE * seen.mean(axis=1).sum())

    def _start(self, delays: np.ndarray, snapshots: np.ndarray, noise: np.ndarray) -> None:
        """Give these delays their periodogram, sharpened."""
        if delays.any():
            seen = self._spectrum(snapshots[delays]) / (snapshots[0].size / 2)
            floor = noise[delays, np.newaxis]
            excess = np.maximum(seen - floor, 0.1 * floor)
            shape = (excess / excess.max(axis=1, keepdims=True)) ** _SHARPNESS
            self.power[delays] = shape * (excess.mean(axis=1) / shape.sum(axis=1))[:, np.newaxis]

    def _inverse(self, power: np.ndarray, noise: np.ndarray) -> np.ndarray:
        covariance = self.tiles.covariance(power)
        diagonal = np.einsum("tii->ti", covariance)
        diagonal += noise[:, np.newaxis] + 1e-13 * diagonal.max(axis=1, keepdims=True)
        # LAPACK's Cholesky routines take half the time of a general inverse.
        for matrix in covariance:
            dtrtri(dpotrf(matrix.T, overwrite_a=True)[0], overwrite_c=True)
        return covariance.mT @ covariance

    def _spectrum(self, snapshots: np.ndarray) -> np.ndarray:
        if snapshots.shape[1] > self.tiles.places // 2:
            return np.maximum(self.tiles.response(snapshots.mT @ snapshots), 0)
        along = snapshots @ self.tiles.waves
        return np.einsum("tsd,tsd->td", along, along)

    def _penalty(self, noise: np.ndarray) -> np.ndarray:
        """The slope of a prior that expects each delay in the rows and columns that the others use."""
        total = self.power.sum(axis=1, keepdims=True)
        votes = np.sum(self.power / (total + noise[:, np.newaxis]), axis=0).reshape(self.tiles.grid)
        usual = np.outer(votes.sum(axis=1), votes.sum(axis=0)).ravel() / votes.sum() ** 2
        return 1 / (total * usual / _STRAY_COST + self.power / _MOST_COST)

    def _rescale(self, found: np.ndarray, expected: np.ndarray) -> None:
        power = self.power.reshape(-1, *self.tiles.grid)
        both = np.array([found, expected]).reshape(2, *power.shape) * power
        rows = both @ np.ones((power.shape[2], 1)) + 1e-60
        columns = np.ones((1, power.shape[1])) @ both + 1e-60

        def ratio(sums: np.ndarray, *axes: int) -> np.ndarray:
            sums = sums.sum(axis=axes, keepdims=True) if axes else sums
            return sums[0] / sums[1]

        # Elevations are much alike from delay to delay, and azimuths are not.
        by_row = ratio(rows, 1) / ratio(rows, 1, 2) * np.sqrt(ratio(rows) / ratio(rows, 2))
        self.power = (power * by_row * ratio(columns)).reshape(len(power), -1) + 1e-40
