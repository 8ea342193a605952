"""LMMSE for independent Rayleigh fading, averaged over the SNR: the fallback for no structure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.model import Model, snr_cost

_SNRS_DB = np.arange(-9, 100, 1.5)
_NOISE_SHARES = 1 / (1 + 10 ** (_SNRS_DB / 10))
_HOPEFUL = np.array([snr_cost(share) for share in _NOISE_SHARES])
_CAUTIOUS = np.maximum(abs(_SNRS_DB - 20) - 20, 0) / 3  # nats: any SNR from 0 to 40 dB is as likely
_KEPT = 1 - 1 / 64  # of the stream's evidence on the SNR, from burst to burst
_MOST_NATS = 15.0  # that the stream holds against an SNR, so that it can follow a change
# Nats for each factor e by which the noise lies off a given variance, above the ceiling, or off the ceiling.
_CERTAIN, _ABOVE_CEILING, _OFF_CEILING = 1e3, 10.0, 3.0
_LEAD_A_PILOT, _LEAD_IF_FEW = 0.12, 50.0  # nats that another model must win by, with a pilot for each antenna
_LITTLE_NOISE, _FEW_TERMS = (
    0.1,
    0.3,
)  # of the burst and of the pilots: a fit with less of both has found structure


class _AtEachSnr(NamedTuple):
    """In the pilots' modes a column's covariance is diagonal at every SNR. The first axis is the SNR's."""

    precisions: np.ndarray
    log_determinants: np.ndarray
    gains: np.ndarray
    recovered: np.ndarray


def _at_each_snr(measurement: Measurement) -> _AtEachSnr:
    strengths, signal = measurement.modes.strengths, 1 - _NOISE_SHARES[:, np.newaxis]
    variances = signal * strengths + _NOISE_SHARES[:, np.newaxis]
    gains, variances = signal / variances, variances / measurement.pilot_length
    return _AtEachSnr(1 / variances, np.log(variances).sum(axis=1), gains, gains @ strengths)


class Dense(Model):
    """The linear MMSE estimate for independent Rayleigh fading.

    A burst says little of its SNR, and with orthogonal pilots nothing. So the estimate hopes for a good one,
    which loses little if it is wrong, and the predicted error does not.
    """

    name = "dense"

    def reset(self) -> None:
        self._nats = np.zeros(len(_SNRS_DB))

    def fit(self, burst: Burst, best: Fit | None, allowance: float) -> Fit | None:
        if best is not None and _has_structure(best, burst):
            return None
        data, (length, antennas) = burst.data, burst.measurement.S.shape
        modes, snr = burst.measurement.modes, burst.measurement.table(_at_each_snr)
        in_modes = data @ modes.of_burst
        energy = np.vecdot(in_modes.T, in_modes.T).real
        scales = snr.precisions @ energy / data.size
        costs = len(data) * snr.log_determinants + data.size * (np.log(scales) + 1)
        noises = scales * _NOISE_SHARES / length
        if burst.noise_var is None:
            hopeful, cautious = self._nats_against_each_snr(burst, costs)
        else:
            hopeful = cautious = _CERTAIN * np.abs(np.log(noises / max(burst.noise_var, 1e-30)))
        # Of SNRs that explain the burst equally well, take the lowest that the prior does not mind.
        likeliest = np.argmin(hopeful + 1e-3 * np.arange(len(costs)))
        gains = snr.gains[np.searchsorted(_odds(hopeful).cumsum(), 0.5)]
        errors = len(data) * scales * (1 - _NOISE_SHARES) * np.maximum(1 - snr.recovered / antennas, 0)
        errors += np.square(snr.gains - gains) @ (energy * modes.strengths) * length / antennas
        error, terms = float(_odds(cautious) @ errors), snr.recovered[likeliest]
        # With a pilot for every antenna this model loses nothing, so another must be plainly better.
        cost = costs[likeliest] - (_LEAD_A_PILOT * length + _LEAD_IF_FEW / length) * (length >= antennas)
        caution = max(error / (errors[likeliest] + 1e-300), 1.0)
        channel = (in_modes * gains) @ modes.to_channel
        if burst.shows_noise:
            # The prediction takes estimate and error to add up to the channel. A hopeful one holds noise too.
            true_power = float(_odds(cautious) @ (len(data) * scales * (1 - _NOISE_SHARES)))
            error *= max(np.vdot(channel, channel).real / max(true_power - error, 0.1 * true_power), 1.0)
        noise_error = noises[likeliest] * len(data) * float(gains**2 @ modes.strengths) * length / antennas
        return Fit(
            self.name,
            channel,
            noises[likeliest],
            error,
            cost,
            terms,
            noise_error=noise_error,
            unknowns=terms,
            caution=caution,
        )

    def _nats_against_each_snr(self, burst: Burst, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the estimate, and for its error."""
        if not burst.in_stream:
            return costs + _HOPEFUL, costs + _CAUTIOUS
        # Quiet modes prove that the noise is low. Loud ones may be a channel that is not white after all.
        hopeful, cautious = costs + np.minimum.accumulate(self._nats) + _HOPEFUL, costs + self._nats
        kept = _KEPT * self._nats + burst.novelty * costs
        self._nats = np.minimum(kept - kept.min(), _MOST_NATS)
        if not burst.shows_noise:
            return hopeful, cautious + _CAUTIOUS
        # What changes between bursts may be channel too, but only the estimate may hope so.
        above = np.log(_NOISE_SHARES / max(burst.noise_ceiling, _NOISE_SHARES[-1]))
        too_noisy = _ABOVE_CEILING * np.maximum(above, 0)
        return hopeful + too_noisy, cautious + too_noisy + _OFF_CEILING * np.abs(above)


def _odds(nats: np.ndarray) -> np.ndarray:
    weights = np.exp(nats.min() - nats)
    return weights / weights.sum()


def _has_structure(fit: Fit, burst: Burst) -> bool:
    return fit.noise_var * burst.data.size < _LITTLE_NOISE and fit.terms < _FEW_TERMS * burst.data.shape[1]
