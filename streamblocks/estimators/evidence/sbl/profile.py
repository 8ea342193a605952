"""The maths of sparse Bayesian learning.

A column of the burst is B x + noise, where B holds the response to a path at every half beam and x has
independent Gaussian entries of variance `power`. So its covariance is C = B diag(power) B^H + noise_var I.
"""

from __future__ import annotations

import math
from functools import cache, cached_property

import numpy as np

from streamblocks.estimators.evidence.steering import Steering

_NOISE_FLOOR = 1e-9  # of a column's energy; below it C cannot be inverted to useful accuracy
_NEGLIGIBLE = 1e-3  # of the noise variance: angles with less power are left out of the products
_POOLING = 3.0  # half beams over which one column's evidence is pooled
_PRUNING = 0.06  # how hard one column's weakly supported angles are pushed to zero
_LEVELS = 2.0 ** np.arange(-14, 7)  # of a column's signal, against the profile's
_LEVEL_NATS = np.where(_LEVELS == 1, 0.0, 2.5)


class Profile:
    """An angular power profile and a noise variance, for columns of unit energy on average."""

    def __init__(self, steering: Steering, power: np.ndarray, noise_var: float) -> None:
        self.steering, self.power = steering, power
        self.noise_var = max(noise_var, _NOISE_FLOOR / steering.pilot_length)
        self._active = np.flatnonzero(power > _NEGLIGIBLE * self.noise_var)
        self._roots = np.sqrt(power[self._active])
        weighted = steering.responses[2 * self._active] * self._roots[:, np.newaxis]
        covariance = weighted.T @ weighted.conj()
        covariance.flat[:: len(covariance) + 1] += self.noise_var
        factor = np.linalg.cholesky(covariance)
        self.log_determinant = 2 * float(np.log(factor.diagonal().real).sum())
        self.whitener = _inverse_of_lower(factor).T  # rows @ whitener have covariance I
        self._atoms = weighted @ self.whitener
        self._determined = np.vecdot(self._atoms, self._atoms).real  # 1 where the data decide x, 0 where not

    @classmethod
    def flat(cls, steering: Steering, noise_var: float | None = None) -> Profile:
        points = 2 * steering.antennas
        noise_var = 0.03 / steering.pilot_length if noise_var is None else noise_var
        return cls(steering, np.full(points, 1 / points), noise_var)

    @property
    def terms(self) -> float:
        """The effective number of coefficients that a column is fitted with."""
        return float(self._determined.sum())

    def improved(self, rows: np.ndarray, columns: float, *, learn_noise: bool = True) -> Profile:
        """One fixed-point step on the evidence. rows^T conj(rows) is the mean of y y^H over `columns` y.

        Plain SBL scales each power by what the data show at that angle over what the profile expects. One
        column is too little for that: it fits the noise. So both are pooled over neighbouring angles.
        """
        white = rows @ self.whitener
        means = self._atoms @ white.conj().T
        shown, expected = np.zeros((2, len(self.power)))
        shown[self._active], expected[self._active] = np.vecdot(means, means).real, self._determined
        width = round(_POOLING / columns**0.5, 1)
        ratio = _pooled(shown, width) / (_pooled(expected, width) + _PRUNING / columns)
        noise_var = self.noise_var
        if learn_noise:
            residual = white @ self.whitener.conj().T
            noise_var *= np.vdot(residual, residual).real / np.vdot(self.whitener, self.whitener).real
        return Profile(self.steering, self.power * ratio, noise_var)

    def revived(self) -> Profile:
        """With a little power at every angle, so that learning can find new clusters."""
        floor = 10 * _NEGLIGIBLE * self.noise_var
        return Profile(self.steering, np.maximum(self.power, floor), self.noise_var)

    def explain(self, data: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        """The posterior mean of the channel, the noise variance, E|error|^2 and the cost.

        The level of the whole burst is fitted, and so is each column's signal level, since an array's
        receive beams differ widely in power but not in noise.
        """
        white = data @ self.whitener
        scale = np.vdot(white, white).real / data.size
        if len(data) == 1:
            cost = self.log_determinant + data.size * (math.log(scale) + 1)
            return white @ self._filter, scale * self.noise_var, scale * self._error, cost
        vectors, noise_shares, rotated_filter = self._eigenbasis
        rotated = white @ vectors
        energy = np.square(np.abs(rotated))
        variances = np.outer(_LEVELS, 1 - noise_shares) + noise_shares  # (levels, L)
        misfits, log_determinants = energy @ (1 / variances).T, np.log(variances).sum(axis=1)
        for _ in range(3):
            levels = np.argmin(misfits / scale + log_determinants + _LEVEL_NATS, axis=1)
            scale = misfits[np.arange(len(data)), levels].sum() / data.size
        cost = (log_determinants + _LEVEL_NATS)[levels].sum() + len(data) * self.log_determinant
        gains = _LEVELS[levels, np.newaxis] / variances[levels]
        recovered = np.vecdot(rotated_filter, rotated_filter).real
        error = _LEVELS[levels] @ (self._error + (1 - gains) @ recovered)
        channel = (rotated * gains) @ rotated_filter
        return (
            channel,
            scale * self.noise_var,
            scale * max(error, 0),
            cost + data.size * (math.log(scale) + 1),
        )

    @cached_property
    def _eigenbasis(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where whitened signal and noise are both uncorrelated: vectors, the noise's shares, the filter."""
        shares, vectors = np.linalg.eigh(self.noise_var * (self.whitener.conj().T @ self.whitener))
        return vectors, shares.clip(1e-15, 1), vectors.conj().T @ self._filter

    @cached_property
    def _filter(self) -> np.ndarray:
        """(L, Nt): whitened rows @ filter is the posterior mean of the beamspace channel."""
        antennas = self.steering.antennas
        spectrum = np.zeros((self.steering.pilot_length, 2 * antennas), complex)
        spectrum[:, self._active] = self._atoms.conj().T * self._roots
        on_antennas = np.fft.ifft(spectrum)[:, np.arange(antennas) - antennas // 2]
        return np.fft.fft(on_antennas) * 2

    @cached_property
    def _error(self) -> float:
        """The posterior's E|error|^2 for one column."""
        return max(float(self.power.sum() - np.vdot(self._filter, self._filter).real), 0.1 * self.noise_var)


def _pooled(values: np.ndarray, width: float) -> np.ndarray:
    indices, weights = _window(len(values), width)
    return np.convolve(values[indices], weights, "valid")


@cache
def _window(points: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    reach = int(5 * width)
    weights = np.exp(-np.abs(np.arange(-reach, reach + 1)) / max(width, 0.1))
    return np.arange(-reach, points + reach) % points, weights / weights.sum()


def _inverse_of_lower(matrix: np.ndarray) -> np.ndarray:
    """By halves, which is several times quicker than the general inverse that NumPy offers."""
    half = len(matrix) // 2
    if half < 12:
        return np.linalg.inv(matrix)
    inverse = np.zeros_like(matrix)
    inverse[:half, :half] = top = _inverse_of_lower(matrix[:half, :half])
    inverse[half:, half:] = bottom = _inverse_of_lower(matrix[half:, half:])
    inverse[half:, :half] = -bottom @ matrix[half:, :half] @ top
    return inverse


def compressed(rows: np.ndarray) -> np.ndarray:
    """At most L rows with the same rows^H rows."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows


def effective_columns(data: np.ndarray) -> float:
    """How many columns of equal energy would say as much about the profile."""
    energy = np.vecdot(data, data).real
    return float(energy.sum() ** 2 / (energy @ energy))
