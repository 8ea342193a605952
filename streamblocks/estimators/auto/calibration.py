"""Self-calibration: each antenna's gain and phase from the stream, by alternating least squares.

With gains c, a received pilot is linear in c:

    y[m] = sum over n of c[n] H[n, k[m]] P[n, m] + noise

The models estimate each H with the present c folded into the pilots. After a round of bursts, c is fitted to
those H by least squares (Friedlander and Weiss, 1991).
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.change import ChangeTest
from streamblocks.estimators.fit import Burst, Fit, energy
from streamblocks.estimators.measurement import Measurement

MAX_ANTENNAS = 1024
_SHORTEST_ROUND, _LONGEST_ROUND = 12, 384  # bursts
_LONGEST_REST = 2048  # bursts between rounds on an array that seems true
_WORSE, _PATIENCE = 4.0, 6  # times the usual predicted NMSE for so many bursts: the gains may have changed
_COMPARED = 48  # bursts whose gradients are compared
_ALIKE, _UNRELATED = 0.9, 0.5  # squared coherence of two channels
_CONVINCING = 5.0  # standard deviations by which the gradients agree
_CHANCE = 1.5  # times their variance, by which gains that have settled may move
# Of the earlier rounds, whose H made up for the gains of their time.
_KEPT_WHILE_MOVING, _KEPT_WHEN_SETTLED = 0.3, 0.8


class _Observation(NamedTuple):
    """A burst and its channel, both over the noise's deviation. `direction` is its strongest row's."""

    measurement: Measurement
    data: np.ndarray
    channel: np.ndarray
    delays: np.ndarray | None
    direction: np.ndarray
    noise_share: float


class Calibration:
    """gains:    None until unrelated channels agree that the antennas have errors
    variance: of what is left of a gain's error
    """

    def __init__(self, antennas: int) -> None:
        self.gains: np.ndarray | None = None
        self.variance = 0.0
        self._corrected: dict[int, tuple[Measurement, Measurement]] = {}
        self._last_direction = np.zeros(antennas)
        self._turns, self._change = Backoff(_LONGEST_REST), ChangeTest(_WORSE, _PATIENCE)
        self._information: np.ndarray | float = 0.0
        self._evidence: np.ndarray | float = 0.0
        self._test_gains()

    def _test_gains(self) -> None:
        """Start rounds that only test whether the present gains are wrong."""
        self._is_testing, self._round_length = True, _SHORTEST_ROUND
        self._round: list[_Observation] = []
        self._compared: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_COMPARED)
        self._turns.reset()

    def corrected(self, burst: Burst) -> Measurement:
        """Its pilots, as they leave antennas with the present gains."""
        if self.gains is None:
            return burst.measurement
        known = self._corrected.get(burst.cycle_index)
        if known is None or known[0] is not burst.measurement:
            corrected = burst.measurement.scaled_by(self.gains[:, np.newaxis])
            known = self._corrected[burst.cycle_index] = burst.measurement, corrected
        return known[1]

    def watch(self, fit: Fit) -> None:
        if self._change.has_changed(fit.predicted_nmse):
            self._test_gains()

    @property
    def is_due(self) -> bool:
        """Whether `learn` would use the next burst. If not, this counts as its turn."""
        return not self._turns.is_waiting or self._turns.due()

    def learn(self, burst: Burst, fit: Fit) -> float:
        """Take in a fit made with the present gains. Returns the mean square by which they then move."""
        if not self._turns.due() or not self._admit(burst, fit) or len(self._round) < self._round_length:
            return 0.0
        observations, self._round = self._round, []
        gradients = [_gradient(each) for each in observations]
        if self._is_testing:
            if not self._gradients_agree(observations, gradients):
                return 0.0
            self._is_testing, self._information, self._evidence, self.variance = False, 0.0, 0.0, 0.0
        variance, is_settled = self.variance, self._round_length > _SHORTEST_ROUND
        moved = self._refit(
            observations, sum(gradients), _KEPT_WHEN_SETTLED if is_settled else _KEPT_WHILE_MOVING
        )
        by_chance = moved < _CHANCE * variance
        self._round_length = (
            min(self._round_length * 3 // 2, _LONGEST_ROUND) if by_chance else _SHORTEST_ROUND
        )
        return moved

    def _admit(self, burst: Burst, fit: Fit) -> bool:
        """One channel could be anything times some gains, so only a channel unlike the last one counts."""
        rows = fit.channel.reshape(-1, fit.channel.shape[-1])
        if not fit.power > 0:
            return False
        direction = rows[0 if len(rows) == 1 else np.argmax(np.vecdot(rows, rows).real)]
        if abs(complex(np.vdot(self._last_direction, direction))) ** 2 > _ALIKE * (size := energy(direction)):
            return False
        self._last_direction, share = direction / math.sqrt(size), fit.noise_var * burst.data.size + 1e-12
        scale = math.sqrt(burst.data.size / share)
        self._round.append(
            _Observation(
                burst.measurement,
                scale * burst.data,
                scale * fit.channel,
                fit.delays,
                self._last_direction,
                share,
            )
        )
        return True

    def _gradients_agree(self, observations: list[_Observation], gradients: list[np.ndarray]) -> bool:
        """Whether unrelated channels would move the gains the same way, beyond chance. If not, back off."""
        for each, gradient in zip(observations, gradients, strict=True):
            self._compared.append((each.direction, gradient / (np.linalg.norm(gradient) + 1e-300)))
        directions, slopes = map(np.array, zip(*self._compared, strict=True))
        unrelated = np.triu(np.abs(directions @ directions.conj().T) ** 2 < _UNRELATED)
        products = (slopes @ slopes.conj().T).real[unrelated]
        agreement = products.sum() / (np.linalg.norm(products) + 1e-300)
        self._turns.record(lost=len(slopes) == _COMPARED and agreement < _CONVINCING / 2, times=6)
        return agreement > _CONVINCING

    def _refit(self, observations: list[_Observation], gradient: np.ndarray | int, kept: float) -> float:
        """The normal equations for c - 1, under a Gaussian prior around 0."""
        before = np.ones(len(self._last_direction)) if self.gains is None else self.gains
        # The observations have the present gains in their pilots.
        information = _information(observations) / np.outer(before.conj(), before)
        self._evidence = kept * self._evidence + gradient / before.conj() + information @ (before - 1)
        self._information = kept * self._information + information
        unexplained = np.median([each.noise_share for each in observations])
        spread = np.mean(np.abs(before - 1) ** 2) + self.variance + unexplained  # of the gains around 1
        covariance = np.linalg.inv(self._information + np.eye(len(before)) / spread)
        self.gains, self.variance = 1 + covariance @ self._evidence, float(covariance.diagonal().real.mean())
        self._corrected.clear()
        return float(np.mean(np.abs(self.gains - before) ** 2))


def _gradient(observed: _Observation) -> np.ndarray:
    """(Nt,): Z^H residual, where Z[m, n] = H[n, k[m]] P[n, m]."""
    measurement, channel = (
        observed.measurement,
        observed.measurement.at_pilots(observed.channel, observed.delays),
    )
    if measurement.is_flat:  # H comes out of the sum over the pilots
        residual = observed.data - channel[..., 0] @ measurement.P
        return np.sum(channel[..., 0] * (residual.conj() @ measurement.P.T), axis=0).conj()
    Z = channel * measurement.P
    return np.einsum("rnm,rm->n", Z.conj(), observed.data - Z.sum(axis=1))


def _information(observations: list[_Observation]) -> np.ndarray:
    """(Nt, Nt): the sum of Z^H Z."""
    total = 0j * np.eye(observations[0].measurement.antennas)
    for measurement in dict.fromkeys(each.measurement for each in observations):
        P = measurement.P
        channels = (
            measurement.at_pilots(each.channel, each.delays)
            for each in observations
            if each.measurement is measurement
        )
        if measurement.is_flat:
            rows = np.concatenate(list(channels))[..., 0]
            total += (rows.conj().T @ rows) * (P.conj() @ P.T)
        else:
            total += sum(Z.conj() @ Z.T for channel in channels for Z in channel * P)
    return total
