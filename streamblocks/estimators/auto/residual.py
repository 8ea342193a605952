"""A Bayesian test of how much of a flat fit's residual is channel, and not noise.

Gain errors, curved waves and paths too weak to find all leave a residual that a sparse model takes for noise,
though it is error in full. Two things give it away. It has passed through the pilots, so it is stronger in
their strong eigenmodes, where noise is even. And on a still channel it comes again in the next burst.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.model import overfitting

_SHARES = np.array([0, 0.03, 0.06, 0.12, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99, 0.999])
"""Of the residual, the part that is channel: the hypotheses."""
# The first is the likeliest. One burst alone says so little that it must allow more for the others.
_STREAM_PRIOR, _LONE_PRIOR = (
    np.where(_SHARES == 0, only_noise, (1 - only_noise) / (len(_SHARES) - 1)) for only_noise in (0.95, 0.7)
)
_SURPRISE = 0.02  # the chance that a burst is unlike the stream
_WINDOW = 64  # bursts after which the stream's evidence has faded to 1/e
_MOST_NATS = 30.0  # that the stream holds against a hypothesis, so that it can change its mind
_PACE = 0.1  # of the running means
_LITTLE, _SAMPLING = 0.15, 16  # under this share, as few as one burst in so many is looked at
_NEGLIGIBLE = 0.02  # a share that is not worth adding to the estimate
_DEVIATIONS = 2.5  # standard deviations by which a residual must repeat
_ALREADY_COUNTED = 0.3  # of a model's own error, the part that it sets aside for what it missed


class _Hypotheses(NamedTuple):
    """For each share, at one number of fitted unknowns. The residual's mean variance is the unit.

    precisions, gains: (shares, L) of the residual's modes, and from them to the channel
    lost:              (shares,) the error that is left after those gains, for each column
    """

    precisions: np.ndarray
    log_determinants: np.ndarray
    gains: np.ndarray
    lost: np.ndarray


class ResidualTest:
    def __init__(self) -> None:
        self._nats = np.zeros(len(_SHARES))
        self._last: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._persistence = self._persistence_variance = self._likeness = 0.0
        self._usual_share, self._usual_loss, self._usual_unexplained = 1.0, 0.0, 0.0
        self._looks = Backoff(_SAMPLING)

    @property
    def repeats(self) -> bool:
        return self._persistence > 0.5

    def allow_for(self, burst: Burst, fit: Fit) -> None:
        """Add to the fit the channel that its residual holds, and to its error the channel that is lost."""
        measurement, data = burst.measurement, burst.data
        unknowns = round(fit.unknowns)
        if fit.model == "dense" or burst.noise_var is not None or unknowns > measurement.pilot_length - 2:
            return
        if burst.in_stream and self._may_skip(burst, fit):
            fit.error = max(fit.error, (1 - _ALREADY_COUNTED) * fit.error + self._usual_loss * fit.noise_var)
            return
        modes = measurement.modes
        residual = data @ modes.of_burst - fit.channel @ modes.of_channel
        energy = np.vecdot(residual.T, residual.T).real + 1e-300
        known = measurement.table(_no_hypotheses)
        if unknowns not in known:
            known[unknowns] = _hypotheses(measurement, unknowns)
        hypotheses = known[unknowns]
        levels = hypotheses.precisions @ energy / data.size
        nats = data.size * np.log(levels) + len(data) * hypotheses.log_determinants
        nats -= nats.min()
        prior = (
            self._stream_prior(burst, residual / math.sqrt(energy.sum()), nats, unknowns)
            if burst.in_stream
            else _LONE_PRIOR
        )
        posterior = prior * np.exp(-nats) + 1e-300
        posterior /= posterior.sum()
        # What comes again out of step with the channel may be an interferer: it is feared, but not added.
        stray = max(self._likeness - self._persistence**2, 0.0) if burst.in_stream else 0.0
        if (share := float(posterior @ _SHARES)) > _NEGLIGIBLE:
            gains = (1 - stray) * (posterior @ hypotheses.gains)
            fit.channel = fit.channel + (residual * gains) @ modes.to_channel
        lost = len(data) * float(posterior @ (levels * hypotheses.lost))
        lost *= overfitting(measurement, fit.terms / len(data)) ** 3  # the fit has soaked up most of it
        fit.error = max(fit.error, (1 - _ALREADY_COUNTED) * fit.error + lost)
        if burst.in_stream:
            self._usual_share += _PACE * (share - self._usual_share)
            self._looks.record(lost=self._usual_share < _LITTLE)
            self._usual_loss += _PACE * (lost / fit.noise_var - self._usual_loss)
        if lost > fit.error / 2:
            fit.noise_var *= 1 - share

    def _may_skip(self, burst: Burst, fit: Fit) -> bool:
        """While a stream shows little but its usual noise, looking at some of its bursts is enough."""
        unexplained = fit.noise_var * burst.data.size
        is_usual = unexplained < 2 * self._usual_unexplained
        self._usual_unexplained += _PACE * (unexplained - self._usual_unexplained)
        return not self._looks.due() and is_usual

    def _stream_prior(
        self, burst: Burst, residual: np.ndarray, nats: np.ndarray, unknowns: int
    ) -> np.ndarray:
        """The stream's odds on the shares, before this burst's `nats`. The residual has unit norm."""
        self._compare_with_last(burst, residual, unknowns)
        by_chance = _DEVIATIONS * math.sqrt(self._persistence_variance) * (1 - self._persistence**2)
        repeated = self._persistence if self._persistence > by_chance else 0.0
        possible = _SHARES[np.searchsorted(_SHARES, repeated, "right") - 1] <= _SHARES
        prior = _STREAM_PRIOR * np.exp(-self._nats) * possible
        # Residuals that are alike, as an interfering tone's are too, count as one however many they are.
        alike = max(self._likeness, 0.0)
        weight = (1 - alike) / (1 + alike * _WINDOW)
        self._nats = (1 - 1 / _WINDOW) * self._nats + weight * np.minimum(nats, _MOST_NATS / 3)
        self._nats = np.minimum(self._nats - self._nats.min(), _MOST_NATS)
        return (1 - _SURPRISE) * prior / prior.sum() + _SURPRISE * possible / len(_SHARES)

    def _compare_with_last(self, burst: Burst, residual: np.ndarray, unknowns: int) -> None:
        """Follow the share of the residual that comes again: in step with the channel, and in any phase."""
        last_data, last_residual = self._last.get(burst.cycle_index, (residual[:0], residual[:0]))
        self._last[burst.cycle_index] = burst.data, residual
        if last_data.shape != residual.shape:
            return
        turn, overlap = complex(np.vdot(burst.data, last_data)), complex(np.vdot(last_residual, residual))
        chance = 1 / (residual.size - len(residual) * unknowns)
        pace = _PACE if self._persistence_variance else 1.0
        in_step = overlap * turn / (abs(turn) + 1e-300)
        self._persistence += pace * (in_step.real - self._persistence)
        # An interferer comes again in any phase, so its part in quadrature shows how far chance reaches.
        scatter = max(chance / 2, in_step.imag**2)
        self._persistence_variance = (1 - pace) ** 2 * self._persistence_variance + pace**2 * scatter
        self._likeness += pace * (abs(overlap) ** 2 - chance - self._likeness)


def _no_hypotheses(measurement: Measurement) -> dict[int, _Hypotheses]:
    return {}


def _hypotheses(measurement: Measurement, unknowns: int) -> _Hypotheses:
    """A fit takes more out of the strong modes. For random atoms, mode i keeps 1 / (1 + t strength_i)."""
    strengths, length = measurement.modes.strengths, measurement.pilot_length
    trials = np.logspace(-4, 4, 81)
    taken = length - (1 / (1 + np.outer(trials, strengths))).sum(axis=1)
    t = np.exp(np.interp(unknowns, taken, np.log(trials)))
    kept = 1 / (1 + t * strengths)
    shares = _SHARES[:, np.newaxis]
    before = 1 - shares + shares * strengths
    leaked = before @ (strengths * kept**2) / (strengths @ kept**2 + 1e-300)
    variances = kept**2 * (before + t * strengths * leaked[:, np.newaxis])
    gains = shares / before
    recovered = (unknowns + (gains * kept) @ strengths) / measurement.antennas
    lost = length * _SHARES * np.maximum(1 - recovered, 0)
    return _Hypotheses(1 / variances, np.log(variances).sum(axis=1), gains, lost)
