"""The filter in time, which smooths a stream's estimates or predicts them.

A linear predictor is fitted to the stream by exponentially weighted least squares, so nothing is assumed of
the Doppler spectrum. Of several orders, the one that has lately predicted best is used (predictive least
squares, Rissanen). Its prediction p and the burst's own estimate z are combined as in a Kalman filter:

    smoothed = z + K (p - z),  K = (the noise in z) / E|z - p|^2

Running the predictor on from there gives later bursts. On subcarriers the filter works on the gains of the
taps, and first expresses earlier bursts in today's delays.
"""

from __future__ import annotations

import bisect

import numpy as np

from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.change import ChangeTest
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.models.paths.fitting import nearest
from streamblocks.phy.subcarriers import delay_overlaps

_ORDERS = 1, 2, 3, 5, 8
_DEPTH = _ORDERS[-1]
_FORGETTING = 0.97  # of the predictors' statistics, from lesson to lesson
_POOLED_WEIGHT = 1.0  # the statistics of all taps count as this many lessons of each one's own
_LOADING = 1e-10  # on the diagonal of matrices whose entries are about 1
_OVERLAP_LOADING = 1e-6  # the same for the delays' overlaps, which are singular where taps nearly coincide
_SCORE_PACE = 0.25  # of the running mean of each predictor's error
_YOUNG, _LEARN_EVERY = 16, 8  # bursts: a filter that only smooths learns from each at first, then from fewer

_JUMP = 16.0  # times the usual error: a path came or went, which no past predicts
_NOTABLE = 0.1  # of the error of holding the last burst; a smaller jump does less harm than starting again
_TODAY = 0.75  # of today's error, which sets K if that is more than the usual error
_MOST_GAIN = 0.72  # K, since the prediction is itself made of only a few noisy bursts
_RELIABLE = 0.9  # of the gain that smoothing promises, since earlier errors are not wholly independent

# Smoothing backs off if the predictions miss so much of the power, or if K stays so low once it has learned.
_UNRELATED, _LEAST_GAIN, _LONGEST_REST = 0.5, 0.1, 256
_SETTLING, _RECORD = (
    12,
    50,
)  # forecasts: at first only the last one's error counts, and then the mean of so many


class _Predictors:
    """One of each order for each of several series, after one that holds the last value.

    weights: (series, 1 + orders, depth), for the values from the newest backwards
    """

    _IS_USED = np.arange(_DEPTH)[:, np.newaxis] < np.reshape(_ORDERS, (-1, 1, 1))
    _IS_USED_PAIR, _LOADED = _IS_USED & _IS_USED.mT, _LOADING * np.eye(_DEPTH)

    def __init__(self) -> None:
        # For each series and order, the products of a value and those before it with each other.
        self._statistics = np.zeros((0, len(_ORDERS), 1 + _DEPTH, 1 + _DEPTH), complex)
        self._pooled = np.zeros(self._statistics.shape[1:], complex)
        self._ages, self._lessons = np.zeros(0, int), [0] * len(_ORDERS)
        self.weights = np.zeros((0, 1 + len(_ORDERS), _DEPTH), complex)

    def reorder(self, earlier: np.ndarray) -> None:
        """Each series now continues the earlier one of this number, or none (-1)."""
        self._statistics = np.concatenate([self._statistics, [np.zeros_like(self._pooled)]])[earlier]
        self._ages = np.append(self._ages, 0 if len(self._ages) else _DEPTH)[earlier]
        self._solve()

    def ready(self, filled: int) -> int:
        """How many, from the first, have learned enough and have so long a past."""
        pairs = zip(self._lessons, _ORDERS, strict=True)
        return 1 + sum(min(lessons, filled) >= order for lessons, order in pairs)

    def learn(self, series: np.ndarray, filled: int) -> None:
        """From series (series, 1 + depth, values), the newest first, whose past is `filled` long."""
        products, able = series.conj() @ series.mT, bisect.bisect(_ORDERS, filled)
        sizes = products[:, 0, 0].real + products[:, 1, 1].real + 1e-300
        # A tap that has just come has only zeros for a past.
        shares = (self._ages[:, np.newaxis] >= _ORDERS[:able]) / sizes[:, np.newaxis]
        self._statistics[:, :able] *= _FORGETTING
        self._statistics[:, :able] += shares[..., np.newaxis, np.newaxis] * products[:, np.newaxis]
        if len(series) > 1:
            self._pooled[:able] = _FORGETTING * self._pooled[:able] + products.sum(axis=0) / sizes.sum()
        self._lessons[:able] = [lessons + 1 for lessons in self._lessons[:able]]
        self._ages += 1
        self._solve()

    def _solve(self) -> None:
        """The normal equations of every order at once, padded to one size."""
        sums = self._statistics
        if len(sums) > 1:
            size = self._pooled[:, :1, :1].real + self._pooled[:, 1:2, 1:2].real + 1e-300
            sums = sums + _POOLED_WEIGHT * self._pooled / size
        normal, target = (
            sums[..., 1:, 1:] * self._IS_USED_PAIR + self._LOADED,
            sums[..., 1:, :1] * self._IS_USED,
        )
        self.weights = np.zeros((len(sums), 1 + len(_ORDERS), _DEPTH), complex)
        self.weights[:, 0, 0], self.weights[:, 1:] = 1, np.linalg.solve(normal, target)[..., 0]


class TimeFilter:
    """With a `horizon`, the predicted NMSE is how earlier forecasts turned out, and 1 until one has."""

    def __init__(self, horizon: int) -> None:
        self._horizon, self._predictors = horizon, _Predictors()
        self._scores, self._best = np.full(1 + len(_ORDERS), np.inf), 0
        self._change, self._turns = ChangeTest(_JUMP), Backoff(_LONGEST_REST)
        # (rows, taps, links). Row 0 is today's estimate. Then come the smoothed earlier ones, of which there
        # are `_filled`, and then the forecasts that are not yet due; the newest first in each part.
        self._rows = np.zeros((0, 0, 0), complex)
        self._filled, self._seq, self._bursts = 0, -1, 0
        self._unit = self._scale = (
            1.0  # the norm of the burst in whose units the rows are, and today's over it
        )
        self._delays: np.ndarray | None = None
        self._overlaps: np.ndarray | None = None
        self._checked, self._forecast_nmse = 0, 1.0

    def apply(self, burst: Burst, fit: Fit) -> None:
        """Replace the fit's channel and error."""
        has_use = self._horizon or (fit.noise_error and self._turns.due())
        if not (has_use and fit.power > 0) or (fit.delays is None and not burst.measurement.is_flat):
            if self._horizon:
                fit.set_predicted_nmse(1.0)
            return
        fit.noise_error = min(fit.noise_error, fit.error)
        self._take(burst, fit)
        if self._filled:
            self._smooth(fit)
        self._rows[1 : 1 + _DEPTH] = self._rows[:_DEPTH]
        self._filled += 1
        if self._horizon:
            self._forecast(fit)

    def _take(self, burst: Burst, fit: Fit) -> None:
        """Put today's estimate in row 0, and express the other rows in its delays."""
        now = fit.channel.reshape(1 if fit.delays is None else len(fit.delays), -1)
        self._scale = burst.norm / self._unit
        if (
            burst.seq != self._seq + 1
            or now.shape[1] != self._rows.shape[2]
            or not 1e-30 < self._scale < 1e30
        ):
            self._filled = 0
        self._seq = burst.seq
        if fit.delays is not self._delays:
            self._move_to(fit.delays, burst.measurement.band)
        if not len(self._predictors.weights):
            self._predictors.reorder(np.array([-1]))
        if not self._filled:
            self._rows = np.zeros((1 + _DEPTH + self._horizon, *now.shape), complex)
            self._unit, self._scale, self._best = burst.norm, 1.0, 0
        np.multiply(now, self._scale, out=self._rows[0])

    def _move_to(self, delays: np.ndarray | None, band: int) -> None:
        """Each tap keeps the past of the one that it continues, and least squares adds what that misses."""
        assert delays is not None
        before, self._delays = delays[:0] if self._delays is None else self._delays, delays
        self._overlaps = overlaps = delay_overlaps(delays, delays, band).T
        earlier = nearest(delays[:, np.newaxis], before[:, np.newaxis])
        if self._filled:
            kept = np.equal.outer(earlier, np.arange(len(before))).astype(float)
            kept /= np.maximum(kept.sum(axis=0), 1)
            missed = delay_overlaps(before, delays, band).T - overlaps @ kept
            loaded = overlaps + _OVERLAP_LOADING * np.eye(len(delays))
            self._rows = (kept + np.linalg.solve(loaded, missed)) @ self._rows
        if self._horizon:  # a Doppler spectrum for each tap is worth its time only in prediction
            self._predictors.reorder(earlier)

    def _series(self, rows: np.ndarray) -> np.ndarray:
        """(series, rows, values), as the predictors take them."""
        return rows.reshape(len(rows), len(self._predictors.weights), -1).swapaxes(0, 1)

    def _energies(self, rows: np.ndarray) -> np.ndarray:
        """Of each row's channel, in the units of today's fit."""
        weighted = rows if self._overlaps is None else self._overlaps @ rows
        return np.vecdot(rows.reshape(len(rows), -1), weighted.reshape(len(rows), -1)).real / self._scale**2

    def _smooth(self, fit: Fit) -> None:
        """Move today's estimate towards its prediction, and learn from it."""
        rows, predictors, filled = self._rows, self._predictors, self._filled
        is_mature = self._bursts > _YOUNG
        self._bursts += 1
        learns = self._horizon or not is_mature or not self._seq % _LEARN_EVERY
        tried = slice(0, predictors.ready(filled)) if learns else slice(self._best, self._best + 1)
        series, best = self._series(rows[: 1 + _DEPTH]), self._best - tried.start
        predictions = predictors.weights[:, tried] @ series[:, 1:]
        misses = predictions.swapaxes(0, 1).reshape(-1, *rows.shape[1:]) - rows[0]
        missed = self._energies(misses)
        error, usual = max(float(missed[best]) / fit.power, 1e-30), float(self._scores[self._best])
        self._change.restart(usual)
        has_jumped = self._change.has_changed(error, _NOTABLE * self._scores[0])
        if learns:
            self._score(missed / fit.power + 1e-30)
        if self._horizon and filled >= self._horizon:
            self._check_forecast(fit)

        noise = fit.noise_error / fit.power
        is_useless = not self._horizon and (
            min(error, usual) > _UNRELATED or (is_mature and noise < _LEAST_GAIN * usual)
        )
        if is_useless or is_mature:
            self._turns.record(lost=is_useless, times=2)
        if is_useless or has_jumped:
            self._filled = self._checked = self._best = 0
            if is_useless:  # the next look starts by learning
                self._bursts = 0
            return
        if learns:
            predictors.learn(series, filled)
        if learns or filled <= _DEPTH:
            self._best = int(self._scores[: predictors.ready(filled + 1)].argmin())
        gain = min(noise / max(_TODAY * error, usual), _MOST_GAIN)
        rows[0] += gain * misses[best]
        fit.channel = rows[0].reshape(fit.channel.shape) * (1 / self._scale)
        fit.error -= _RELIABLE * gain * fit.noise_error

    def _score(self, errors: np.ndarray) -> None:
        """Running means that one jump does not swamp."""
        scores = self._scores[: len(errors)]
        known = np.where(scores < np.inf, scores, errors)
        scores[:] = known + _SCORE_PACE * (np.minimum(errors, _JUMP * known) - known)

    def _check_forecast(self, fit: Fit) -> None:
        """Score the forecast that is due against today's estimate, less that estimate's own noise."""
        missed = self._energies(self._rows[:1] - self._rows[-1:])[0]
        nmse = (max(missed - fit.noise_error, missed / 4) + fit.error - fit.noise_error) / fit.power
        self._checked += 1
        pace = 1 / min(max(self._checked - _SETTLING, 1), _RECORD)
        self._forecast_nmse += pace * (min(nmse, 1.0) - self._forecast_nmse)

    def _forecast(self, fit: Fit) -> None:
        self._best = int(self._scores[: self._predictors.ready(self._filled)].argmin())
        rows, weights = self._rows, self._predictors.weights[:, self._best, np.newaxis]
        past = self._series(rows[1 : 1 + _DEPTH])
        for _ in range(self._horizon):
            past = np.concatenate([weights @ past, past[:, :-1]], axis=1)
        forecast = past[:, 0].reshape(rows.shape[1:])
        if not self._energies(forecast[np.newaxis])[0] < _JUMP * fit.power:  # the predictor is unstable
            forecast = rows[1]
        rows[2 + _DEPTH :], rows[1 + _DEPTH] = rows[1 + _DEPTH : -1].copy(), forecast
        fit.channel = forecast.reshape(fit.channel.shape) / self._scale
        fit.set_predicted_nmse(self._forecast_nmse)
