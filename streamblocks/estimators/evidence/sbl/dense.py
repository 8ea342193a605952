"""Equal power in every beam: the fallback when a channel has no structure to use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from streamblocks.estimators.evidence.model import Burst, Fit, Model, snr_cost

_NOISE_SHARES = 1 / (1 + 10 ** (np.arange(-9, 100, 1.5) / 10))
_PRIOR = np.array([snr_cost(share) for share in _NOISE_SHARES])


class Dense(Model):
    """The linear MMSE estimate for independent Rayleigh fading, at the likeliest SNR."""

    name = "dense"

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        """In the eigenvectors of S S^H, a column's covariance is diagonal at every SNR."""
        S, (length, antennas) = self.steering.S, self.steering.S.shape
        strengths, vectors = np.linalg.eigh(S @ S.conj().T / antennas)
        variances = np.outer(1 - _NOISE_SHARES, strengths.clip(0)) + _NOISE_SHARES[:, np.newaxis] / length
        back = (vectors.T @ S.conj() / antennas).astype(complex)
        return vectors.conj().astype(complex), back, strengths, 1 / variances, np.log(variances).sum(axis=1)

    def prepare(self, burst: Burst) -> None:
        self.fit(burst, None, 1.0)

    def fit(self, burst: Burst, rival: Fit | None, allowance: float) -> Fit | None:
        data, length = burst.data, self.steering.pilot_length
        if rival is not None and _has_structure(rival, burst):
            return None
        vectors, back, strengths, precisions, log_determinants = self._tables
        rotated = data @ vectors
        scales = precisions @ np.vecdot(rotated.T, rotated.T).real / data.size
        costs = len(data) * log_determinants + data.size * (np.log(scales) + 1)
        noises = scales * _NOISE_SHARES / length
        if burst.noise_var is None:
            # Of SNRs that explain the burst equally well, take the lowest that the prior does not mind.
            best = np.argmin(costs + _PRIOR + 1e-3 * np.arange(len(costs)))
        else:
            best = np.argmin(np.abs(np.log(noises / max(burst.noise_var, 1e-30))))
        gains = (1 - _NOISE_SHARES[best]) * precisions[best]
        recovered = gains @ strengths
        error = (
            len(data) * scales[best] * (1 - _NOISE_SHARES[best]) * (1 - recovered / self.steering.antennas)
        )
        # With a pilot for every antenna this model loses nothing, so another must be plainly better.
        cost = costs[best] - 0.12 * length * (length >= self.steering.antennas)
        return Fit(self.name, (rotated * gains) @ back, noises[best], max(error, 0), cost, recovered)


def _has_structure(fit: Fit, burst: Burst) -> bool:
    return fit.noise_var * burst.data.size < 0.1 and fit.terms < 0.3 * burst.data.shape[1]
