"""Learns each antenna's gain and phase from a stream.

With gains c, a burst is y = W diag(h) c + noise, which is linear in c. Rounds take turns: the models estimate
each h with the present c folded into the pilots, and c is then fitted to those h by least squares.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.auto.backoff import Backoff
from streamblocks.estimators.measurement.operator import Steering
from streamblocks.estimators.models.model import Burst, Fit

MAX_ANTENNAS = 1024
_SHORTEST_ROUND, _LONGEST_ROUND = 12, 384  # bursts
_LONGEST_REST = 2048  # bursts between rounds on an array that seems true
_WORSE = 2.0  # times as much left unexplained as then ends the rest
_PACE = 0.1
_COMPARED = 48  # bursts whose pulls on the gains are compared
_ALIKE, _UNRELATED = 0.9, 0.5  # squared coherence of two channels
_CONVINCING = 5.0  # standard deviations by which the pulls agree
_CHANCE = 1.5  # times their variance, by which gains that have settled may move
_KEPT_WHILE_MOVING, _KEPT_WHEN_SETTLED = (
    0.3,
    0.8,
)  # of earlier rounds, whose h made up for the gains of their time


class _Heard(NamedTuple):
    place: int
    data: np.ndarray
    channel: np.ndarray
    direction: np.ndarray
    noise_var: float


class Calibration:
    """gains:    None until different channels agree that the antennas have errors
    variance: of what is left of a gain's error
    steerings: the pilots, with the gains folded in
    """

    def __init__(self, steerings: Sequence[Steering]) -> None:
        self._plain = self.steerings = steerings
        self.gains: np.ndarray | None = None
        self.variance = 0.0
        self._round: list[_Heard] = []
        self._round_length = _SHORTEST_ROUND
        self._last_direction = np.zeros(steerings[0].antennas)
        self._compared: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_COMPARED)
        self._turns = Backoff(_LONGEST_REST)
        self._unexplained = self._unexplained_when_true = 0.0
        self._information: np.ndarray | float = 0.0
        self._evidence: np.ndarray | float = 0.0

    def learn(self, burst: Burst, fit: Fit) -> float:
        """Take in a fit made with the present gains. Returns the mean square by which they then move."""
        unexplained = fit.noise_var * burst.data.size
        self._unexplained += _PACE * (unexplained - self._unexplained)
        if self._turns.resting and self._unexplained > _WORSE * self._unexplained_when_true:
            self._turns.reset()
        if fit.model == "dense" or not self._turns.due() or not self._admit(burst, fit):
            return 0.0
        if len(self._round) < self._round_length:
            return 0.0
        heard, self._round = self._round, []
        if self.gains is None and not self._is_called_for(heard):
            return 0.0
        doubt, is_settled = self.variance, self._round_length > _SHORTEST_ROUND
        moved = self._refit(heard, _KEPT_WHEN_SETTLED if is_settled else _KEPT_WHILE_MOVING)
        by_chance = moved < _CHANCE * doubt
        self._round_length = (
            min(self._round_length * 3 // 2, _LONGEST_ROUND) if by_chance else _SHORTEST_ROUND
        )
        return moved

    def _admit(self, burst: Burst, fit: Fit) -> bool:
        """One channel could be anything times some gains, so only a channel unlike the last one counts."""
        channel = fit.channel
        direction = channel[0 if len(channel) == 1 else np.argmax(np.vecdot(channel, channel).real)]
        if not (energy := complex(np.vdot(direction, direction)).real):
            return False
        if abs(complex(np.vdot(self._last_direction, direction))) ** 2 > _ALIKE * energy:
            return False
        self._last_direction = direction / math.sqrt(energy)
        self._round.append(
            _Heard(burst.place, burst.data, channel, self._last_direction, fit.noise_var + 1e-12)
        )
        return True

    def _is_called_for(self, heard: list[_Heard]) -> bool:
        """Whether unrelated channels pull the gains the same way, beyond chance. If not, rest for a while."""
        for weights, bursts, channels, data in self._by_place(heard):
            pulls = (channels * ((data - channels @ weights.T).conj() @ weights)).conj()
            firsts = np.cumsum([0] + [len(each.data) for each in bursts[:-1]])
            for each, pull in zip(bursts, np.add.reduceat(pulls, firsts), strict=True):
                self._compared.append((each.direction, pull / (np.linalg.norm(pull) + 1e-300)))
        directions, pulls = map(np.array, zip(*self._compared, strict=True))
        unrelated = np.triu(np.abs(directions @ directions.conj().T) ** 2 < _UNRELATED)
        products = (pulls.view(float) @ pulls.view(float).T)[unrelated]
        agreement = products.sum() / (np.linalg.norm(products) + 1e-300)
        self._unexplained_when_true = self._unexplained
        for _ in range(4):
            self._turns.record(lost=len(pulls) == _COMPARED and agreement < _CONVINCING / 2)
        return agreement > _CONVINCING

    def _by_place(
        self, heard: list[_Heard]
    ) -> Iterator[tuple[np.ndarray, list[_Heard], np.ndarray, np.ndarray]]:
        """For each pilot matrix: W, its bursts, and their columns of h and y over the noise's deviation."""
        for place in sorted({each.place for each in heard}):
            steering, bursts = self._plain[place], [each for each in heard if each.place == place]
            channels = np.concatenate([each.channel / each.noise_var**0.5 for each in bursts])
            data = np.concatenate([each.data / each.noise_var**0.5 for each in bursts])
            yield steering.weights, bursts, steering.geometry.backward(channels), data

    def _refit(self, heard: list[_Heard], kept: float) -> float:
        information, evidence = kept * self._information, kept * self._evidence
        for weights, _, channels, data in self._by_place(heard):
            information = information + (channels.conj().T @ channels) * (weights.conj().T @ weights)
            evidence = evidence + np.vecdot(channels.T, ((data - channels @ weights.T) @ weights.conj()).T)
        self._information, self._evidence = information, evidence

        before = np.ones(self._plain[0].antennas) if self.gains is None else self.gains
        unexplained = np.median([each.noise_var * each.data.size for each in heard])
        spread = np.mean(np.abs(before - 1) ** 2) + self.variance + unexplained  # of the gains around 1
        covariance = np.linalg.inv(information + np.eye(len(before)) / spread)
        self.gains, self.variance = 1 + covariance @ evidence, float(covariance.diagonal().real.mean())
        self.steerings = [steering.with_gains(self.gains) for steering in self._plain]
        return float(np.mean(np.abs(self.gains - before) ** 2))
