"""The dense model with memory: a Kalman filter that follows a flat channel through a pilot cycle.

Each burst measures only L of the Nt dimensions, so unlike the filter in time it keeps a full covariance. It
assumes nothing of the array.
"""

from __future__ import annotations

import math

import numpy as np

from streamblocks.estimators.fit import Burst, Fit, energy

MAX_ANTENNAS = 1024
_FIRST_NOISE, _FIRST_DRIFT, _FIRST_JITTER = 1e-3, 1e-2, 1e-3  # shares of a burst's energy
_LEAST_SHARE = 1e-10  # keeps the innovation covariance invertible
_STEPS_PACE, _STEPS_WEIGHT = (
    0.1,
    0.5,
)  # of the running covariance of the corrections, and its weight as process noise
_PACE = 0.3  # at which the noise, the drift and the common factor are learned, once the filter is settled
_FIRST_PACE = 1.4  # over the root of the age, until that falls to _PACE
_LAG_WEIGHT = 1.5  # of the innovations' correlation with recent corrections, in the log of the drift
_UNSTEADY = 0.1  # the jitter of a radio that does not keep its phase
_LARGEST_RATIO = 5.0  # by which one burst may call for more or less of anything
_JUMP = 3.0  # the normalised_innovation above which the scene has changed
_SLIP = 9.0  # the same for the common factor, which is one number


class KalmanFilter:
    """A Kalman filter for h[t] = a h[t - 1] + step, which learns its own noise and steps.

    The common factor `a` may turn steadily or jump, as a radio's gain and phase do. The steps are partly
    white (the drift) and partly like the filter's own last corrections. All columns share one covariance.

    age: bursts since it began
    """

    def __init__(self, antennas: int, pilot_length: int) -> None:
        self._antennas, self._length, self._norm = antennas, pilot_length, 1.0
        self.forget()

    def forget(self) -> None:
        self.age = 0
        self._channel = np.zeros((0, self._antennas), complex)

    def _begin(self, columns: int) -> None:
        self.age = 0
        self._channel, self._recent = np.zeros((2, columns, self._antennas), complex)
        self._covariance = np.eye(self._antennas, dtype=complex) / self._antennas
        self._steps = np.zeros_like(self._covariance)
        self._noise_share, self._drift, self._normalised_innovation = _FIRST_NOISE, _FIRST_DRIFT, 1.0
        self._turn, self._jitter, self._trusted_phase = 1 + 0j, _FIRST_JITTER, True

    def fit(self, burst: Burst) -> Fit:
        columns, S = len(burst.data), burst.measurement.S.astype(complex, copy=False)
        if len(self._channel) != columns:
            self._begin(columns)
        data = burst.data * columns**0.5  # columns of unit energy
        if burst.noise_var is not None:
            self._noise_share = max(burst.noise_var * data.size, _LEAST_SHARE)
        rescale, self._norm = _clipped(self._norm / burst.norm), burst.norm
        covariance = (1 - self._drift) * self._covariance + _STEPS_WEIGHT * self._steps
        self._add_white(covariance, self._drift)

        gain = _Gain(covariance, self._noise_share, S)
        factor, factor_variance = self._common_factor(gain, rescale * self._channel @ S.T, data)
        if self._jitter > _UNSTEADY and self._trusted_phase and self.age <= 2 * self._antennas / self._length:
            # Pilots that share no antennas were joined on trust, and there is no telling how to mend that.
            self._begin(columns)
            self._jitter, self._trusted_phase = 1.0, False
            return self.fit(burst)
        expected = rescale * factor * self._channel
        innovations = data - expected @ S.T
        normalised_innovation = gain.normalised_innovation(innovations)
        if self.age:
            self._adapt(gain, innovations, factor / abs(factor or 1), learn_noise=burst.noise_var is None)
        if jumped := normalised_innovation > _JUMP:
            self._add_white(
                covariance, min(energy(innovations) / columns * (1 - 1 / normalised_innovation), 1.0)
            )
            gain = _Gain(covariance, self._noise_share, S)
            normalised_innovation = gain.normalised_innovation(innovations)

        corrections = gain.corrections(innovations)
        # What these pilots do not sound keeps the variance of the common factor.
        unsounded = rescale * (self._channel - gain.corrections(self._channel @ S.T))
        self._covariance = gain.covariance_after(covariance) + factor_variance * _mean_outer(unsounded)
        self._channel, self._normalised_innovation = (
            expected + corrections,
            (self._normalised_innovation + normalised_innovation) / 2,
        )
        if jumped or self.age <= 2:
            self._recent[:] = 0
        else:
            self._steps += _STEPS_PACE * (_mean_outer(corrections) - self._steps)
            self._recent += corrections
            self._recent -= gain.corrections(self._recent @ S.T)
        self.age += 1
        error = max(self._normalised_innovation * self._covariance.trace().real, _LEAST_SHARE)
        noise_var = self._noise_share / data.size
        return Fit("tracked", self._channel / columns**0.5, noise_var, error, 0.0, self._length)

    def _add_white(self, covariance: np.ndarray, total: float) -> None:
        covariance.flat[:: self._antennas + 1] += total / self._antennas

    def _common_factor(self, gain: _Gain, expected: np.ndarray, data: np.ndarray) -> tuple[complex, float]:
        """The posterior mean and variance of `a`. Its usual value and its jitter are learned on the way."""
        weighted = gain.scores(expected)
        information = complex(np.vdot(weighted, expected)).real
        pull = complex(np.vdot(weighted, data)) - information * self._turn
        if abs(pull) ** 2 > _SLIP * information * (1 + information * self._jitter):
            self._jitter = min(abs(pull) ** 2 / information**2, 1.0)
        variance = 1 / (information + 1 / self._jitter)
        factor, change = self._turn + variance * pull, variance * pull
        self._jitter += _PACE * (abs(change) ** 2 + variance - self._jitter) + _LEAST_SHARE
        turn = self._turn + _PACE / 3 * change
        self._turn = turn / abs(turn) if turn else 1
        return factor, variance

    def _adapt(self, gain: _Gain, innovations: np.ndarray, turn: complex, *, learn_noise: bool) -> None:
        """Scale the noise and the drift by what the innovations show of each, over what was expected.

        Their sizes hardly tell the two apart. But where a filter lags, its innovations go the way of its
        recent corrections, and where it chases noise they go back.
        """
        pace, S = max(_PACE, _FIRST_PACE / math.sqrt(self.age + 1)), gain.S
        scores = gain.scores(innovations)
        self._recent *= turn
        recent = self._recent @ S.T
        lag = np.vdot(recent, scores).real / (np.vdot(recent, gain.scores(recent)).real + 1)
        expected_score = np.vdot(S @ S.conj().T, gain.precision).real * len(scores)
        ratio = (
            energy(scores @ S.conj())
            / (expected_score + 1e-300)
            * math.exp(_LAG_WEIGHT * min(max(lag, -1), 1))
        )
        self._drift = _as_share(self._drift * _clipped(ratio) ** pace)
        if learn_noise:
            ratio = energy(scores) / (gain.precision.trace().real * len(scores))
            self._noise_share = _as_share(self._noise_share * _clipped(ratio) ** pace)


class _Gain:
    """The Kalman gain for one covariance. What it is given and gives has a row for each column."""

    def __init__(self, covariance: np.ndarray, noise_share: float, S: np.ndarray) -> None:
        self.S, self._cross = S, S @ covariance
        innovation_covariance = self._cross @ S.conj().T
        innovation_covariance.flat[:: len(S) + 1] += noise_share / len(S)
        self.precision = np.linalg.inv(innovation_covariance)
        self._gain = self.precision @ self._cross

    def scores(self, innovations: np.ndarray) -> np.ndarray:
        return innovations @ self.precision.T

    def normalised_innovation(self, innovations: np.ndarray) -> float:
        """The normalised innovation squared (NIS) of a sample, which is 1 on average."""
        return complex(np.vdot(innovations, self.scores(innovations))).real / innovations.size

    def corrections(self, innovations: np.ndarray) -> np.ndarray:
        return (innovations.conj() @ self._gain).conj()

    def covariance_after(self, covariance: np.ndarray) -> np.ndarray:
        after = covariance - self._cross.conj().T @ self._gain
        return (after + after.conj().T) / 2


def _mean_outer(rows: np.ndarray) -> np.ndarray:
    return rows.T @ (rows.conj() / len(rows))


def _clipped(ratio: float) -> float:
    return min(max(ratio, 1 / _LARGEST_RATIO), _LARGEST_RATIO)


def _as_share(value: float) -> float:
    return min(max(value, _LEAST_SHARE), 1.0)
