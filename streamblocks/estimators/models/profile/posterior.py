"""The LMMSE estimate under a power profile, x = diag(power) B^H C^-1 y, with its error and evidence."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.models.profile.sbl import Dictionary, Profile
from streamblocks.estimators.models.profile.whitening import unpack, whiten

_LEVELS = 2.0 ** np.arange(-14, 7)  # of a row's signal, against the profile's
_LEVEL_NATS = np.where(_LEVELS == 1, 0.0, 2.5)  # the price of stating a level


class ProfileEstimate(NamedTuple):
    channel: np.ndarray
    noise_var: float
    error: float
    cost: float


class Posterior:
    """whitener: rows @ whitener have covariance I
    terms:    the effective number of coefficients that a row is fitted with
    """

    def __init__(self, dictionary: Dictionary, profile: Profile) -> None:
        self.dictionary, self.noise_var = dictionary, profile.noise_var
        length, polarisations, points = dictionary.responses.shape
        identity = np.eye(length, dtype=complex)
        atoms, active, self.log_determinant = whiten(dictionary.responses, *profile, identity)
        amplitudes, self.whitener = np.zeros((length, polarisations, points), complex), identity
        self.terms = unpack(atoms, active, profile.power, amplitudes, self.whitener)
        # Whitened rows @ this is the posterior mean.
        self._filter = dictionary.superpose(amplitudes)
        unexplained = polarisations * profile.power.sum() - dictionary.energies(self._filter).sum()
        self._error = max(float(unexplained), 0.1 * self.noise_var)  # E|error|^2 of one row

    def explain(self, data: np.ndarray) -> ProfileEstimate:
        """The level of the whole burst is fitted, and so is each row's signal level, since an array's
        receive beams differ widely in power but not in noise.
        """
        white, to_channel = data @ self.whitener, self.dictionary.channel_of
        scale = np.vdot(white, white).real / data.size
        if len(data) == 1:
            cost = self.log_determinant + data.size * (math.log(scale) + 1)
            return ProfileEstimate(
                to_channel(white @ self._filter), scale * self.noise_var, scale * self._error, cost
            )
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
        recovered = self.dictionary.energies(rotated_filter)
        error = _LEVELS[levels] @ (self._error + (1 - gains) @ recovered)
        channel = to_channel((rotated * gains) @ rotated_filter)
        return ProfileEstimate(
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
