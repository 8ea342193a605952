"""The linear minimum mean square error estimate, with the channel's power and noise taken from the data."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array
from streamblocks.errors import InputError
from streamblocks.estimators.columnwise import Column, ColumnwiseEstimator

_RATIOS = np.logspace(-12, 2, 113)  # the values of noise / power that the evidence chooses from
_SPARSE = 0.75  # beams count as sparse when their median explains less than this share of their power
_DOUBT = 3.0  # log-likelihood by which more noise must win, since a flat evidence says nothing


class Lmmse(ColumnwiseEstimator):
    """h = p C S^H (p S C S^H + noise_var I)^-1 r, for a channel of covariance p C.

    covariance: C in beamspace at any scale, (Nt, Nt) or its diagonal (Nt,); the identity by default

    The power p comes from each column itself. So does the noise, unless it is given: from the median
    least-squares beam when L = Nt, since most beams hold only noise, and otherwise by maximum likelihood.
    `sparsity` is accepted and not used.
    """

    def __init__(
        self, S: ArrayLike, sparsity: int | None = None, *, covariance: ArrayLike | None = None
    ) -> None:
        super().__init__(S, sparsity)
        self.covariance = None if covariance is None else _checked_covariance(covariance, self.antennas)

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues of S C S^H scaled to a mean of 1, its eigenvectors E, and C S^H E at that scale."""
        S, C = self.unit_S, self.covariance
        C_SH = S.conj().T if C is None else C[:, np.newaxis] * S.conj().T if C.ndim == 1 else C @ S.conj().T
        strengths, vectors = np.linalg.eigh(S @ C_SH)
        if strengths[-1] <= 0:
            raise InputError("the pilots reach none of the beams to which the covariance gives power")
        sounded = strengths > 1e-13 * strengths[-1]
        return sounded * strengths / strengths.mean(), vectors, sounded * (C_SH @ vectors) / strengths.mean()

    @cached_property
    def _whitened_inverse(self) -> np.ndarray | None:
        """S^-1 with unit rows, so that noise keeps its variance in every beam; None without an inverse."""
        if self.pilot_length != self.antennas or np.linalg.matrix_rank(self.unit_S) < self.antennas:
            return None
        inverse = np.linalg.inv(self.unit_S)
        return inverse / np.linalg.norm(inverse, axis=1, keepdims=True)

    def solve_columns(self, r: np.ndarray, noise_var: np.ndarray | None, peak: np.ndarray) -> list[Column]:
        strengths, vectors, to_beams = self._modes
        modes = r @ vectors.conj()
        mode_power = np.abs(modes) ** 2
        noise = self._noise(r, mode_power) if noise_var is None else noise_var
        power = np.maximum(mode_power.mean(axis=1) - noise, 0)[:, np.newaxis]
        total = power * strengths + noise[:, np.newaxis]
        weights = np.divide(power, total, out=np.zeros_like(total), where=total > 0)
        return list(map(Column, (weights * modes) @ to_beams.T, noise))

    def _noise(self, r: np.ndarray, mode_power: np.ndarray) -> np.ndarray:
        variances = self._modes[0] + _RATIOS[:, np.newaxis]  # of each mode, for unit power
        power = mode_power @ (1 / variances.T) / self.pilot_length
        evidence = -self.pilot_length * np.log(power) - np.log(variances).sum(axis=1)
        best = np.where(evidence.max(axis=1) > evidence[:, 0] + _DOUBT, evidence.argmax(axis=1), 0)
        noise = _RATIOS[best] * power[np.arange(len(r)), best]
        if self._whitened_inverse is None:
            return noise
        beams = np.abs(r @ self._whitened_inverse.T) ** 2
        floor = np.median(beams, axis=1) / math.log(2)
        return np.where(floor < _SPARSE * beams.mean(axis=1), floor, noise)


def _checked_covariance(covariance: ArrayLike, antennas: int) -> np.ndarray:
    C = finite_array("covariance", covariance)
    if C.shape not in ((antennas,), (antennas, antennas)):
        raise InputError(f"covariance must be ({antennas},) or ({antennas}, {antennas}), not {C.shape}")
    if not C.any():
        raise InputError("covariance is all zero")
    C = C.astype(np.result_type(C, float)) / np.abs(C).max()
    powers = C.real if C.ndim == 1 else np.linalg.eigvalsh(C)
    if not np.allclose(C, C.conj().T, atol=1e-5) or powers.min() < -1e-5 * powers.max():
        raise InputError("covariance must be Hermitian, with no negative eigenvalue")
    return C
