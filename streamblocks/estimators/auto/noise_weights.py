"""Noise that differs from one receive antenna or pilot to the next, by iteratively reweighted least squares.

The residual of a fit shows each one's noise. One that stands far above the median is scaled down to it, which
makes the noise white again, and the burst is fitted anew.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from streamblocks.estimators.backoff import Backoff
from streamblocks.estimators.fit import Burst, Fit, energy, energy_of_taps
from streamblocks.estimators.measurement import Measurement
from streamblocks.phy import received_to_antennas, received_to_beamspace

# Times the median noise, which chance alone almost never reaches: by few samples, and by the mean of many.
_NOISY, _NOISY_IF_MANY, _MANY_SAMPLES = math.log(8), math.log(4), 16
_SUSPECT = math.log(30)  # one sample so far above the median is no chance, and calls for another look
_RISING = math.log(3.5)  # a running mean so far above the median does too
_OUTDATED = math.log(3)  # by which a level must move for the weights to be made again
_LOUDEST_PULSE = math.log(100)  # that one sample counts for, so that lone pulses change no weight
_ENOUGH_SAMPLES = 5  # to show a level in one burst; fewer are averaged along the stream
_QUIETEST = 1e-7  # of the burst's mean power: a residual under it is rounding
_SATURATED = 0.6  # unknowns for each pilot, above which a fit leaves too little residual to judge by
_LONGEST_REST = 64  # bursts between looks at a stream that shows nothing


class _Levels:
    """The logarithm of each one's noise over the median's, as a running mean; and as it is `applied`."""

    def __init__(self, count: int) -> None:
        self.measured, self.applied = np.zeros((2, count))
        self.weights: np.ndarray | None = None
        self.is_suspect = False

    def update(self, power: np.ndarray, samples: float, least: float, exponent: int = 1) -> bool:
        """From the weighted residual's power, each a mean of so many samples. Says if the weights changed."""
        usual = np.sort(power[power > 0] if power.any() else power)
        levels = np.log(np.maximum(power, least) / max(usual[(len(usual) - 1) // 2], least))
        levels = np.where(levels > _NOISY_IF_MANY, exponent * levels, levels)
        self.is_suspect = bool(levels.max() > _SUSPECT)
        if samples < _ENOUGH_SAMPLES:
            levels = np.minimum(levels, _LOUDEST_PULSE)
        self.measured += min(samples / _ENOUGH_SAMPLES, 1) * (levels + self.applied - self.measured)
        self.is_suspect |= bool((self.measured - self.applied).max() > _RISING)
        noisy = _NOISY if samples < _MANY_SAMPLES else _NOISY_IF_MANY
        threshold = np.where(self.applied > 0, noisy / 2, noisy)
        wanted = np.where(self.measured > threshold, self.measured, 0)
        if np.abs(wanted - self.applied).max() < _OUTDATED:
            return False
        self.applied, self.weights = wanted, np.exp(-wanted / 2) if wanted.any() else None
        return True


class NoiseWeights:
    """For bursts of this shape (Nr, L)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.antennas, self.pilots = map(_Levels, shape)
        self._measurements: dict[int, Measurement] = {}
        self._looks, self._has_guessed, self._last_seq = Backoff(_LONGEST_REST), False, -1

    def weigh(self, burst: Burst) -> Burst:
        """With unit energy again."""
        if self.antennas.weights is None and self.pilots.weights is None:
            return burst
        data, measurement = self._by_antenna(burst, burst.data, self.antennas.weights), burst.measurement
        if (weights := self.pilots.weights) is not None:
            if burst.cycle_index not in self._measurements:
                self._measurements[burst.cycle_index] = measurement.scaled_by(weights)
            data, measurement = data * weights, self._measurements[burst.cycle_index]
        norm = math.sqrt(energy(data))
        return dataclasses.replace(
            burst,
            data=(data / norm).astype(burst.data.dtype),
            measurement=measurement,
            noise_var=burst.noise_var and burst.noise_var / norm**2,
            norm=burst.norm * norm,
            rx_weights=self.antennas.weights,
        )

    def update(self, burst: Burst, fit: Fit, is_surprising: bool) -> bool:
        """Look at the residual of a fit to a weighted burst, if it is time. Says if the weights changed."""
        rows, length = self.shape
        # A linear filter shrinks the residual, but leaves its shape.
        spare = max(length - fit.unknowns, length / 4)
        looks_at_antennas = rows > 1 and spare >= _ENOUGH_SAMPLES
        is_new = burst.in_stream and burst.seq != self._last_seq  # a running mean counts each burst once
        self._last_seq = burst.seq
        looks_at_pilots = length > 2 and (is_new or rows >= _ENOUGH_SAMPLES)
        if not (looks_at_antennas or looks_at_pilots) or not (self._looks.due() or is_surprising):
            return False
        residual = burst.data - burst.measurement.receive(fit.channel, fit.delays)
        exponent = 1
        if not burst.in_stream and burst.measurement.is_flat and fit.unknowns > _SATURATED * length:
            # The fit may have taken a loud antenna's noise for channel. Try that once, and undo it if the
            # fit then still leaves no residual.
            if self._has_guessed:
                had_weights, self.antennas = self.antennas.weights is not None, _Levels(rows)
                return had_weights
            # Its noise is then further above the others' than its power is.
            residual, exponent, self._has_guessed, looks_at_pilots = burst.data, 3, True, False
        if burst.measurement.is_flat:
            residual = received_to_antennas(residual, burst.rx_array)
        power, least = residual.real**2 + residual.imag**2, _QUIETEST / residual.size
        # A noisy antenna would make every pilot's mean as erratic as one sample, so it is dealt with first.
        changed = looks_at_antennas and self.antennas.update(power.mean(axis=1), spare, least, exponent)
        if (
            looks_at_pilots
            and not changed
            and (changed := self.pilots.update(power.mean(axis=0), rows, least))
        ):
            self._measurements.clear()
        self._looks.record(lost=not (changed or self.pilots.is_suspect), times=2)
        return changed

    def unweigh(self, burst: Burst, weighted: Burst, fit: Fit) -> None:
        """Turn a fit of the weighted burst into one of the burst."""
        if weighted is burst:
            return
        scale, weights = weighted.norm / burst.norm, weighted.rx_weights
        undoing = None if weights is None else 1 / weights
        fit.channel = scale * self._by_antenna(burst, fit.channel, undoing)
        if fit.gains is not None:
            fit.gains = scale * self._by_antenna(burst, fit.gains, undoing, in_beams=True)
        growth = scale**2
        if undoing is not None:
            growth *= float(np.average(undoing**2, weights=fit.row_shares))
        fit.error, fit.noise_error, fit.noise_var = (
            growth * fit.error,
            growth * fit.noise_error,
            scale**2 * fit.noise_var,
        )
        if undoing is None:
            fit.power *= growth
        elif fit.delays is not None:
            fit.power = energy_of_taps(fit.channel, burst.measurement.delay_overlaps(fit.delays))
        else:
            fit.power = energy(fit.channel) / burst.measurement.band

    @staticmethod
    def _by_antenna(
        burst: Burst, values: np.ndarray, factors: np.ndarray | None, *, in_beams: bool = False
    ) -> np.ndarray:
        """Values (..., Nr, X), with each receive antenna's times its factor."""
        if factors is None:
            return values
        if not (in_beams or burst.measurement.is_flat):
            return values * factors[:, np.newaxis]
        at_antennas = received_to_antennas(values, burst.rx_array) * factors[:, np.newaxis]
        return received_to_beamspace(at_antennas, burst.rx_array)
