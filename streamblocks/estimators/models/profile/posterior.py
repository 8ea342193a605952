"""The channel, given a burst and a power profile."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.profile.sbl import Profile
from streamblocks.estimators.models.profile.whitening import unpack, whiten

_LEVELS = 2.0 ** np.arange(-14, 7)  # of a column's signal, against the profile's
_LEVEL_NATS = np.where(_LEVELS == 1, 0.0, 2.5)


class Posterior:
    """whitener: rows @ whitener have covariance I
    terms:    the effective number of coefficients that a column is fitted with
    """

    def __init__(self, steering: Steering, profile: Profile) -> None:
        self.steering, self.noise_var = steering, profile.noise_var
        length, polarisations, points = steering.half_beams.shape
        identity = np.eye(length, dtype=complex)
        atoms, active, self.log_determinant = whiten(steering.half_beams, *profile, identity)
        amplitudes, self.whitener = np.zeros((length, polarisations, points), complex), identity
        self.terms = unpack(atoms, active, profile.power, amplitudes, self.whitener)
        # Whitened rows @ this is the posterior mean on the antennas.
        self._filter = steering.geometry.superpose(amplitudes, 2)
        unexplained = polarisations * profile.power.sum() - np.vdot(self._filter, self._filter).real
        self._error = max(float(unexplained), 0.1 * self.noise_var)  # E|error|^2 of one column

    def explain(self, data: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        """The posterior mean of the channel, the noise variance, E|error|^2 and the cost.

        The level of the whole burst is fitted, and so is each column's signal level, since an array's
        receive beams differ widely in power but not in noise.
        """
        white, to_beams = data @ self.whitener, self.steering.geometry.forward
        scale = np.vdot(white, white).real / data.size
        if len(data) == 1:
            cost = self.log_determinant + data.size * (math.log(scale) + 1)
            return to_beams(white @ self._filter), scale * self.noise_var, scale * self._error, cost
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
        channel = to_beams((rotated * gains) @ rotated_filter)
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
