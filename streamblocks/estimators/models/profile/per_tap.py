"""Sparse Bayesian learning of an angular profile for each tap, where its gain at every antenna is known.

It is the step of `sbl`, with the identity for pilots. All subarrays, both polarisations and all antennas at
the far end share a profile. That may still be only two snapshots, so the evidence is pooled along the rows
and the columns of the grid of directions, and a prior expects each tap in the directions that others use.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from streamblocks.estimators.fit import Burst
from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.estimators.models.paths.taps import DelayTaps
from streamblocks.estimators.models.profile.subarrays import Subarrays
from streamblocks.phy.antennas.geometry import Geometry

_FEWEST_SITES = 4
_STRAY_COST = 0.03  # of power in a direction, in log-likelihood for each time its share over all taps
_MOST_COST = 0.5  # for each factor e in one direction's power, so that a lone path is not suppressed
_STALE = 2.5  # deviations by which the gains may exceed what a remembered profile expects
_SHARPNESS = 4  # a power of the periodogram; it saves two rounds
_WEAKEST = 0.1  # the least power that a direction starts with, in noise variances
_TESTED_TAPS = 3  # the strongest, which show whether the array is right
_DIFFUSE = 0.4  # the median direction's power over the mean; 0.7 and more if the antennas are unrelated
_FEW = 0.25  # of the taps may be new before all profiles are learned again
_PACE = 0.3  # of a step on profiles that still hold, which so become a mean over the bursts
_DYNAMIC_RANGE = 1e-10  # of the covariance, which must stay invertible


def tap_profiles(burst: Burst, fit: ComponentFit) -> TapProfiles | None:
    """New profiles over the larger lattice that has a free gain at each antenna, if there is one."""
    family, ends = fit.family, list[tuple[Geometry, np.ndarray | None]]()
    if burst.rx_array.has_geometry:
        ends.append((burst.rx_array.geometry, None))
    if isinstance(family, DelayTaps) and burst.array.has_geometry and family.used.all():
        ends += [(family.measurement.geometry, family.groups.ports)] * (
            family.used.size == family.groups.antennas
        )
    lattices = [end for end in ends if end[0].is_periodic and end[0].lines[0].size >= _FEWEST_SITES]
    if not lattices:
        return None
    geometry, ports = max(lattices, key=lambda end: end[0].lines[0].size)
    return TapProfiles(_subarrays(geometry), len(fit), ports, burst.rx_weights if ports is None else None)


_subarrays = lru_cache(maxsize=8)(Subarrays)


class TapProfiles:
    """Over the receive antennas, or over the transmit ports if `ports` (groups, width) numbers them.

    rx_weights: by which the receive antennas' gains were scaled to give them equal noise
    power:      (taps, directions), whose sum is the variance of a gain; NaN for a tap that is new
    still_hold: whether the last round found nearly all remembered, and fitting the gains
    noisy_rows: the receive antennas that were scaled, and `row_shares` every antenna's share of the error
    """

    def __init__(
        self, subarrays: Subarrays, taps: int, ports: np.ndarray | None, rx_weights: np.ndarray | None
    ) -> None:
        self.subarrays, self._ports = subarrays, ports
        self.power = np.full((taps, subarrays.waves.shape[1]), np.nan)
        self.still_hold = self._is_checked = False
        self._weights = np.ones(1) if rx_weights is None else rx_weights
        self._noise_factors = np.ones(subarrays.sites)
        self.noisy_rows: np.ndarray | None = None
        self.row_shares: np.ndarray | None = None
        if rx_weights is not None:
            self.noisy_rows, self._noise_factors = rx_weights < 1, subarrays.largest_in_basis(rx_weights**-2)

    def denoise(self, gains: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One step of learning from gains (groups, Nr, taps, width) with these noise variances (taps,).

        Returns the gains' posterior means, and each tap's mean posterior variance.
        """
        subarrays, sites = self.subarrays, self.subarrays.sites
        snapshots = subarrays.cut(self._by_tap(gains) / self._weights)
        count = snapshots.shape[1] / 2
        noise = np.maximum(noise, _DYNAMIC_RANGE * np.mean(snapshots**2, axis=(1, 2)))
        fresh = np.isnan(self.power[:, 0])
        self._start(fresh, snapshots, noise)
        inverse = self._inverse(self.power, noise)
        whitened = snapshots @ inverse
        if not self._is_checked:
            misfit = np.sum(whitened * snapshots, axis=(1, 2)) / (count * sites)
            if (stale := ~fresh & (misfit > 1 + _STALE / (count * sites) ** 0.5)).any():
                self._start(stale, snapshots, noise)
                inverse[stale] = self._inverse(self.power[stale], noise[stale])
                whitened = snapshots @ inverse
            self._is_checked, self.still_hold = True, bool(np.mean(fresh | stale) <= _FEW)
        expected = np.maximum(subarrays.response(inverse), 0) * count + self._penalty(noise)
        self._rescale(self._spectrum(whitened), expected)

        noises = np.outer(noise, self._noise_factors)
        variances = noises * (1 - noises * np.einsum("tii->ti", inverse))
        if self.noisy_rows is not None:
            errors = subarrays.at_antennas(variances.sum(axis=0)) * self._weights**2
            self.row_shares = errors / errors.sum()
        denoised = subarrays.join(snapshots - noises[:, np.newaxis] * whitened) * self._weights
        return self._by_group(denoised, len(gains)), np.mean(variances / self._noise_factors, axis=1)

    def suit(self, gains: np.ndarray, noise: np.ndarray) -> bool:
        """Whether the strongest taps come from few directions, as on a wrong array none does."""
        if np.isnan(self.power[:, 0]).mean() <= _FEW:
            return True
        gains = self._by_tap(gains)
        power = np.sum(gains.real**2 + gains.imag**2, axis=(1, 2))
        strongest = np.argsort(power / noise)[-_TESTED_TAPS:]
        snapshots = self.subarrays.cut(gains[strongest])
        seen = np.sort(self._spectrum(snapshots)) / (snapshots[0].size / 2) - noise[strongest, np.newaxis]
        return bool(seen[:, seen.shape[1] // 2].sum() < _DIFFUSE * seen.mean(axis=1).sum())

    def _by_tap(self, gains: np.ndarray) -> np.ndarray:
        """(taps, others, antennas of the lattice) from gains (groups, Nr, taps, width)."""
        _, rx_antennas, count, _ = gains.shape
        if self._ports is None:
            return gains.transpose(2, 0, 3, 1).reshape(count, -1, rx_antennas)
        return gains.transpose(2, 1, 0, 3).reshape(count, rx_antennas, -1)[
            ..., np.argsort(self._ports.ravel())
        ]

    def _by_group(self, gains: np.ndarray, groups: int) -> np.ndarray:
        """The inverse of `_by_tap`."""
        if self._ports is None:
            return gains.reshape(len(gains), groups, -1, gains.shape[-1]).transpose(1, 3, 0, 2)
        return gains[..., self._ports].transpose(2, 1, 0, 3)

    def _start(self, taps: np.ndarray, snapshots: np.ndarray, noise: np.ndarray) -> None:
        """Give these taps their periodogram, sharpened."""
        if taps.any():
            seen = self._spectrum(snapshots[taps] / self._noise_factors**0.5) / (snapshots[0].size / 2)
            floor = noise[taps, np.newaxis]
            excess = np.maximum(seen - floor, _WEAKEST * floor)
            shape = (excess / excess.max(axis=1, keepdims=True)) ** _SHARPNESS
            self.power[taps] = shape * (excess.mean(axis=1) / shape.sum(axis=1))[:, np.newaxis]

    def _inverse(self, power: np.ndarray, noise: np.ndarray) -> np.ndarray:
        covariance = self.subarrays.covariance(power)
        diagonal = np.einsum("tii->ti", covariance)
        diagonal += np.outer(noise, self._noise_factors) + 1e-13 * diagonal.max(axis=1, keepdims=True)
        # LAPACK's Cholesky routines take half the time of a general inverse.
        for matrix in covariance:
            dtrtri(dpotrf(matrix.T, overwrite_a=True)[0], overwrite_c=True)
        return covariance.mT @ covariance

    def _spectrum(self, snapshots: np.ndarray) -> np.ndarray:
        if snapshots.shape[1] > self.subarrays.sites // 2:
            return np.maximum(self.subarrays.response(snapshots.mT @ snapshots), 0)
        along = snapshots @ self.subarrays.waves
        return np.einsum("tsd,tsd->td", along, along)

    def _penalty(self, noise: np.ndarray) -> np.ndarray:
        """The slope of a prior that expects each tap in the rows and columns that the others use."""
        total = self.power.sum(axis=1, keepdims=True)
        votes = np.sum(self.power / (total + noise[:, np.newaxis]), axis=0).reshape(self.subarrays.grid)
        usual = np.outer(votes.sum(axis=1), votes.sum(axis=0)).ravel() / votes.sum() ** 2
        return 1 / (total * usual / _STRAY_COST + self.power / _MOST_COST)

    def _rescale(self, shown: np.ndarray, expected: np.ndarray) -> None:
        power = self.power.reshape(-1, *self.subarrays.grid)
        both = np.array([shown, expected]).reshape(2, *power.shape) * power
        rows = both @ np.ones((power.shape[2], 1)) + 1e-60
        columns = np.ones((1, power.shape[1])) @ both + 1e-60

        def ratio(sums: np.ndarray, *axes: int) -> np.ndarray:
            sums = sums.sum(axis=axes, keepdims=True) if axes else sums
            return sums[0] / sums[1]

        # Elevations are much alike from tap to tap, and azimuths are not.
        by_row = ratio(rows, 1) / ratio(rows, 1, 2) * np.sqrt(ratio(rows) / ratio(rows, 2))
        learned = (power * by_row * ratio(columns)).reshape(len(power), -1) + 1e-40
        self.power = (1 - _PACE) * self.power + _PACE * learned if self.still_hold else learned
