"""Follows each delay's gains from burst to burst, to smooth them or to foretell them.

Earlier estimates are expressed in today's delays, and each delay has a linear predictor learned from its own
past. So nothing is assumed of the Doppler spectrum, and a path that turns is only one whose antennas differ
in Doppler.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.wideband.auto.tracks import nearest
from streamblocks.phy.subcarriers import delay_overlaps

_FORGETTING = 0.97
_SCORE_FORGETTING = 0.75
_JUMP = 8.0  # an error this many times the usual is a path that came or went, which no past foretold
_NOTABLE = 0.1  # of the error of holding; a smaller jump does less harm than starting again
_POOLED_WEIGHT = 1.0  # the statistics of all delays count as this many bursts of each one's own
_LOADING = 1e-9
_TINY = 1e-300


@dataclass
class Snapshot:
    """gains (links, delays) at their physical scale."""

    delays: np.ndarray
    gains: np.ndarray


class _Predictor:
    """Of one order. `statistics` (delays, order + 1, order + 1) has the burst that is foretold first."""

    def __init__(self, order: int, lead: int) -> None:
        self.order, self._rows = order, [0, *range(lead, lead + order)]
        self.statistics = np.zeros((0, order + 1, order + 1), complex)
        self._pooled = np.zeros((order + 1, order + 1), complex)
        self.lessons, self.score = 0, np.inf
        self._weights: np.ndarray | None = None

    def follow(self, earlier: np.ndarray) -> None:
        """Reorder for today's delays, each of which continues this earlier one, or none (-1)."""
        self.statistics = np.concatenate([self.statistics, [np.zeros_like(self._pooled)]])[earlier]
        self._weights = None

    def learn(self, products: np.ndarray) -> None:
        """From the inner products (delays, bursts, bursts) of the recent bursts, the newest first."""
        lesson = products[:, self._rows][:, :, self._rows]
        lesson = lesson + lesson[:, ::-1, ::-1].conj() if self._rows[1] == 1 else lesson  # time may run back
        sizes = np.einsum("tii->t", lesson).real + _TINY
        self.statistics = _FORGETTING * self.statistics + lesson / sizes[:, np.newaxis, np.newaxis]
        self._pooled = _FORGETTING * self._pooled + lesson.sum(axis=0) / sizes.sum()
        self.lessons += 1
        self._weights = None

    @property
    def weights(self) -> np.ndarray:
        """(delays, order), for the bursts from the newest backwards."""
        if self._weights is None:
            pooled = self._pooled / np.trace(self._pooled).real
            sums = self.statistics + _POOLED_WEIGHT * pooled + _LOADING * np.eye(self.order + 1)
            self._weights = np.linalg.solve(sums[:, 1:, 1:], sums[:, 1:, :1])[..., 0]
        return self._weights


class Doppler:
    """lead:   how many bursts ahead the predictors look
    orders: how many bursts each of them weighs. The one that has lately done best is used
    """

    def __init__(self, band: int, lead: int, orders: tuple[int, ...]) -> None:
        self._band, self._lead = band, lead
        self._predictors = [_Predictor(order, lead) for order in orders]
        self._history: deque[Snapshot] = deque(maxlen=lead + max(orders))
        self._delays, self._seq = np.zeros(0), -1
        self._hold_score, self._energy = np.inf, 0.0
        self._series = np.zeros((0, 0, 0), complex)  # (delays, bursts, links), the newest burst first
        self.overlaps = np.zeros((0, 0), complex)

    def observe(self, now: Snapshot, seq: int) -> np.ndarray | None:
        """Take a burst's estimate. Returns what the bursts before it foretold of its gains, if they could."""
        if seq != self._seq + 1 or (self._history and len(self._history[0].gains) != len(now.gains)):
            self._history.clear()
        self._history.appendleft(now)
        self._seq = seq
        if len(self._history) > 1 and np.array_equal(now.delays, self._delays):
            earlier_bursts = self._series[:, : len(self._history) - 1]
            self._series = np.concatenate([now.gains.T[:, np.newaxis], earlier_bursts], axis=1)
        else:
            self._move_to(now.delays)
        series, overlaps = self._series, self.overlaps
        past = series[:, self._lead :]
        if not past.shape[1]:
            return None

        energy = self._energy = max(energy_of(now.gains, overlaps), _FORGETTING * self._energy, _TINY)
        ready = [each for each in self._predictors if each.order <= past.shape[1]]
        guesses = {each: _foretold(each, past) for each in ready if each.lessons >= each.order}
        errors = {each: energy_of(now.gains - guess, overlaps) / energy for each, guess in guesses.items()}
        best = self._best(past.shape[1])
        has_jumped = best is not None and errors[best] > max(_JUMP * best.score, _NOTABLE * self._hold_score)
        self._hold_score = _scored(self._hold_score, energy_of(now.gains - past[:, 0].T, overlaps) / energy)
        for predictor, error in errors.items():
            predictor.score = _scored(predictor.score, error)
        if has_jumped:
            self._history, self._series = deque([now], self._history.maxlen), series[:, :1]
            return None
        products = series.conj() @ series.mT
        for predictor in ready:
            predictor.learn(products)
        return past[:, 0].T if best is None else guesses[best]

    def foretell(self) -> np.ndarray:
        """The gains (links, delays), `lead` bursts after the last one observed."""
        best = self._best(self._series.shape[1])
        return self._series[:, 0].T if best is None else _foretold(best, self._series)

    def _best(self, bursts: int) -> _Predictor | None:
        """None while holding the last burst has done best."""
        able = [each for each in self._predictors if each.order <= bursts and each.score < self._hold_score]
        return min(able, key=lambda each: each.score, default=None)

    def _move_to(self, delays: np.ndarray) -> None:
        earlier = nearest(delays[:, np.newaxis], self._delays[:, np.newaxis])
        for predictor in self._predictors:
            predictor.follow(earlier)
        self._delays, history = delays, self._history
        overlaps = delay_overlaps(np.concatenate([each.delays for each in history]), delays, self._band)
        self.overlaps = overlaps[: len(delays)]
        moves = overlaps @ np.linalg.inv(self.overlaps + _LOADING * np.eye(len(delays)))
        parts = np.split(moves, np.cumsum([len(each.delays) for each in history])[:-1])
        series = np.array([each.gains @ part for each, part in zip(history, parts, strict=True)])
        series[0] = history[0].gains
        self._series = np.ascontiguousarray(series.transpose(2, 0, 1))


def distance(one: Snapshot, other: Snapshot, band: int) -> float:
    """The energy of their difference, on one subcarrier on average."""
    delays = np.concatenate([one.delays, other.delays])
    return energy_of(np.hstack([one.gains, -other.gains]), delay_overlaps(delays, delays, band))


def energy_of(gains: np.ndarray, overlaps: np.ndarray) -> float:
    return max(float(np.vdot(gains, gains @ overlaps).real), 0.0)


def _foretold(predictor: _Predictor, past: np.ndarray) -> np.ndarray:
    return (predictor.weights[:, np.newaxis] @ past[:, : predictor.order])[:, 0].T


def _scored(score: float, error: float) -> float:
    """A running mean that one jump does not swamp."""
    if score == np.inf:
        return error + 1e-14
    return _SCORE_FORGETTING * score + (1 - _SCORE_FORGETTING) * min(error + 1e-14, _JUMP * score)
