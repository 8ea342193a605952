"""Holds any method's prediction to the noise that a synchroniser has measured on the link."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from streamblocks.estimators import BurstEstimates, ChannelEstimator, EstimateWarning, NotSparseWarning
from streamblocks.estimators.auto.model_based import ModelBased
from streamblocks.estimators.result import POOR_NMSE
from streamblocks.phy.metrics import to_db

LINK_NOISE = "link_noise_var"
"""The metric: the variance of noise and distortion on each of a burst's received pilots."""

_DISAGREEMENT = 2.0  # two readings of the same noise from a few dozen samples seldom differ by more
_POOR_LINK = 0.1  # the share of noise in a burst from which that is to blame
_TINY, _HUGE = 1e-300, 1e100


class LinkNoise:
    """For S (L, Nt), or a cycle of them. A `noise_var` from the user is still what the method is told."""

    def __init__(self, S: np.ndarray, noise_var: float | None) -> None:
        self._matrices = [_Measurement(each) for each in S.reshape(-1, *S.shape[-2:])]
        self._noise_var, self._is_square = noise_var, S.shape[-2] == S.shape[-1]
        self.predicted = 0.0
        """The sum over the last call's bursts."""
        self._worst = self._noise_in_worst = 0.0

    def estimate(
        self, estimator: ChannelEstimator, bursts: np.ndarray, seq: Sequence[int], measured: Sequence[float]
    ) -> BurstEstimates:
        noise = np.fmin(np.fmax(measured, 0), _HUGE)  # a metric can come from outside, and be anything
        # Square pilots leave no residual. With any others, a method reads the noise from more samples.
        if self._is_square and self._noise_var is None and isinstance(estimator, ModelBased):
            each = zip(bursts[:, np.newaxis], noise.tolist(), seq, strict=True)
            result = _joined([estimator.estimate_bursts(burst, var, seq=[n]) for burst, var, n in each])
        else:
            result = estimator._estimate_stream(bursts, self._noise_var, seq)
        result.predicted_nmse = predicted = self._predicted_nmse(result, bursts, seq, noise)
        self.predicted, worst = float(predicted.sum()), predicted.argmax()
        if predicted[worst] > POOR_NMSE:
            self._worst = float(predicted[worst])
            self._noise_in_worst = float(noise[worst] / (np.mean(np.abs(bursts[worst]) ** 2) + _TINY))
        return result

    def blame(self, warning: Warning) -> Warning:
        """A poor estimate from a poor link says nothing of the channel's sparsity."""
        if not isinstance(warning, NotSparseWarning) or self._noise_in_worst < _POOR_LINK:
            return warning
        return EstimateWarning(
            "the link is too weak or distorted for some bursts: by their sync words, "
            f"{min(self._noise_in_worst, 1):.0%} of the pilots' power is noise, and the predicted NMSE is "
            f"{to_db(self._worst):.1f} dB"
        )

    def _predicted_nmse(
        self, result: BurstEstimates, bursts: np.ndarray, seq: Sequence[int], noise: np.ndarray
    ) -> np.ndarray:
        """The method's own, raised where it has overlooked noise. If it has none, a cautious one."""
        own = result.predicted_nmse
        predicted = np.zeros(len(noise)) if own is None else own.astype(float)
        doubtful = np.full(len(noise), True) if own is None else noise > _DISAGREEMENT * result.noise_var
        if not doubtful.any():
            return predicted
        places = np.array(seq) % len(self._matrices)
        for place in set(places[doubtful].tolist()):
            measurement, chosen = self._matrices[place], doubtful & (places == place)
            channel, variance = result.channel[chosen].astype(np.complex128), noise[chosen]
            power = _energy(channel).sum(axis=1) + _TINY
            if own is None:
                error = measurement.error_of(channel, bursts[chosen], variance)
            else:
                believed = power * own[chosen] / np.maximum(1 - own[chosen], 1e-9)
                error = measurement.rescaled(believed, result.noise_var[chosen], variance, channel.shape[1])
            predicted[chosen] = error / (error + power)
        return predicted


class _Measurement:
    def __init__(self, S: np.ndarray) -> None:
        self._S = S
        self._pilots, self._antennas = S.shape

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.pinv(self._S, rtol=1e-6)

    @cached_property
    def _noise_gain(self) -> float:
        """The error of least squares in what the pilots see, for noise of unit variance."""
        return float(_energy(self._inverse).sum())

    @cached_property
    def _rank(self) -> int:
        return round(np.einsum("ij,ji", self._inverse, self._S).real)

    def rescaled(self, error: np.ndarray, assumed: np.ndarray, noise: np.ndarray, columns: int) -> np.ndarray:
        """Noise that a method did not see has gone into its estimate: at worst all, as with least squares."""
        worst = columns * self._noise_gain * noise * self._antennas / self._rank
        scaled = np.where(assumed > 1e-6 * noise, error * noise / np.maximum(assumed, _TINY), np.inf)
        return np.maximum(error, np.minimum(scaled, worst))

    def error_of(self, channel: np.ndarray, bursts: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """From what estimates (bursts, Nr, Nt) leave unexplained, and the noise that they took in."""
        residual, noise = bursts - channel @ self._S.T, noise[:, np.newaxis]
        # Least squares is off by the noise, so an estimate that is further from it is off by about as much.
        dense = np.maximum(_energy(residual @ self._inverse.T), self._noise_gain * noise)
        if self._rank < self._antennas:  # beams beyond the few that the pilots can pin down are guesses
            weak = np.sort(np.abs(channel), axis=2)[..., : self._antennas - self._rank // 3]
            dense = (dense + _energy(weak)) * self._antennas / self._rank
        beams = np.count_nonzero(channel, axis=2)
        spare = np.maximum(1 - beams / self._rank, 1 / self._rank)
        missed = np.maximum(_energy(residual) - (self._pilots - beams) * noise, 0)
        sparse = (beams * noise / spare + missed / spare**3) / _energy(self._S.T).mean()
        return np.where(2 * beams <= self._rank, sparse, dense).sum(axis=1)


def _joined(parts: list[BurstEstimates]) -> BurstEstimates:
    names = ("channel", "iterations", "converged", "noise_var", "predicted_nmse")
    columns: list[Any] = [np.concatenate([getattr(part, name) for part in parts]) for name in names]
    return BurstEstimates(*columns)


def _energy(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values, values).real
