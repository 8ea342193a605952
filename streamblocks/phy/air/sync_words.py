"""Data-aided timing and frequency error detectors on a burst's two sync words, and the choice of equaliser.

Each word is projected on the known word, which gives its gain g, and on the word's derivatives by delay and
by frequency, which gives the linearised maximum-likelihood estimates of the two errors. With words of N
symbols around L pilots, arg(conj(g1) g2) / (2 pi (N + L)) is a finer but ambiguous estimate of the carrier
offset (Moose, 1994).
"""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import (
    RECEIVED,
    TINY,
    Alignment,
    clip_to,
    extract_symbols,
    normalised,
    squared_magnitude,
)
from streamblocks.phy.air.tables import BY_DELAY, BY_FREQUENCY, WORD, Receiver, SyncTables

_ROUNDING = 1e-13  # of a word's energy: the least residual that single precision leaves
_LINEAR_DELAY = 0.4  # symbols, beyond which the delay detector says little
# Two words are consistent if (|g1| - |g2|)^2 <= 12 noise variances + 5% of their energy,
_GAIN_VARIANCES, _GAIN_SHARE = 12.0, 0.05
_NOISE_RATIO = 4.0  # and their residual energies are within this factor
_MAX_REFINEMENTS = 5
_SIGNIFICANCE = 9.0  # in variances: an error is corrected from 3 deviations on
_DELAY_LOSS, _OFFSET_LOSS = 2e-4, 2e-3  # and only if the mismatch loses this share of the word's energy
_FIRST_SCORED, _SCORING_INTERVAL = 8, 16  # equalisers are scored on so many bursts, then on one in so many
_SCORE_FORGETTING = 0.9  # of each equaliser's running sum of log residual variances


class Projection(NamedTuple):
    """Of one word at one antenna. The errors are weighted by the power of the gain."""

    gain: complex
    frequency_error: float
    delay_error: float
    energy: float


class SyncMeasurement(NamedTuple):
    """What the sync words show at an `Alignment`. Energies are summed over the antennas."""

    match: float  # share of the worse word's energy that fits the sync word
    sync: float  # energy that fits, in both words
    noise: float  # variance of the rest
    consistent: bool  # both words have the same gain and noise, so no samples were lost between them
    delay: float  # timing error, in symbols
    fine: float  # carrier frequency error in cycles per symbol, by the phase between the words
    coarse: float  # the same, by the phase within them
    variance: float  # of a projection on a template, relative to the word's energy


@shared_step
def extract_words(rx: Receiver, alignment: Alignment, source: int) -> None:
    size, words = rx.tables.sync_length, rx.scratch.words[source]
    for word in range(2):
        skip = word * (size + rx.tables.pilot_length)
        extract_symbols(rx, alignment, rx.state.drift, skip, size, source, words[word])


@shared_step
def measure_words(rx: Receiver, alignment: Alignment) -> SyncMeasurement:
    tables, words, antennas = rx.tables, rx.scratch.words[RECEIVED], len(rx.samples)
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    extract_words(rx, alignment, RECEIVED)
    fit_1 = fit_2 = frequency_error = delay_error = 0.0
    energy_1 = energy_2 = TINY
    rotation = 0j
    for antenna in range(antennas):
        first, second = (
            _project(words[0, antenna], tables.templates),
            _project(words[1, antenna], tables.templates),
        )
        fit_1, fit_2 = fit_1 + squared_magnitude(first.gain), fit_2 + squared_magnitude(second.gain)
        energy_1, energy_2 = energy_1 + first.energy, energy_2 + second.energy
        rotation += first.gain.conjugate() * second.gain
        frequency_error += first.frequency_error + second.frequency_error
        delay_error += first.delay_error + second.delay_error
    sync = fit_1 + fit_2 + TINY
    residual_1 = max(energy_1 - fit_1, _ROUNDING * energy_1)
    residual_2 = max(energy_2 - fit_2, _ROUNDING * energy_2)
    noise = (residual_1 + residual_2) / (2 * size - 2)
    same_gain = (math.sqrt(fit_1) - math.sqrt(fit_2)) ** 2 <= _GAIN_VARIANCES * noise + _GAIN_SHARE * sync
    return SyncMeasurement(
        match=min(fit_1 / energy_1, fit_2 / energy_2),
        sync=sync,
        noise=noise,
        consistent=same_gain and max(residual_1, residual_2) <= _NOISE_RATIO * min(residual_1, residual_2),
        delay=clip_to(delay_error / sync / tables.delay_slope, _LINEAR_DELAY),
        fine=math.atan2(rotation.imag, rotation.real) / (2 * math.pi * spacing),
        coarse=frequency_error / sync / tables.frequency_slope,
        variance=noise / antennas / (2 * sync),
    )


@step
def _project(word: np.ndarray, templates: np.ndarray) -> Projection:
    gain = by_frequency = by_delay = 0j
    energy = 0.0
    for n in range(len(word)):
        gain += templates[WORD, n] * word[n]
        by_frequency += templates[BY_FREQUENCY, n] * word[n]
        by_delay += templates[BY_DELAY, n] * word[n]
        energy += squared_magnitude(word[n])
    return Projection(
        gain, (gain.conjugate() * by_frequency).imag, (gain.conjugate() * by_delay).real, energy
    )


@shared_step
def refine_alignment(
    rx: Receiver, alignment: Alignment, measured: SyncMeasurement
) -> tuple[Alignment, SyncMeasurement]:
    """Gauss-Newton steps while an error shows, since the detectors are linear only near the truth."""
    tables = rx.tables
    for _ in range(_MAX_REFINEMENTS):
        noise = _SIGNIFICANCE * measured.variance
        mistimed = (measured.delay * tables.delay_slope) ** 2 > max(noise, _DELAY_LOSS)
        detuned = (measured.coarse * tables.frequency_slope) ** 2 > max(noise, _OFFSET_LOSS)
        if not (mistimed or detuned):
            break
        alignment = normalised(
            alignment.start,
            alignment.delay + mistimed * measured.delay,
            alignment.offset + detuned * measured.coarse,
        )
        measured = measure_words(rx, alignment)
    return alignment, measured


@shared_step
def adapt_equaliser(rx: Receiver, alignment: Alignment, measured: SyncMeasurement) -> SyncMeasurement:
    """Score every equaliser on the first bursts that need one, and on some later ones. Keep the best."""
    state, scores = rx.state, rx.scratch.scores
    state.equalised += 1
    if state.equalised > _FIRST_SCORED and state.equalised % _SCORING_INTERVAL != 1:
        return measured
    best = state.equaliser
    for equaliser in range(len(scores)):
        state.equaliser = equaliser
        retimed = normalised(
            alignment.start, alignment.delay + measure_words(rx, alignment).delay, alignment.offset
        )
        scores[equaliser] = _SCORE_FORGETTING * scores[equaliser] + math.log(
            measure_words(rx, retimed).variance
        )
    for equaliser in range(len(scores)):
        if scores[equaliser] < scores[best]:
            best = equaliser
    state.equaliser = best
    return measure_words(rx, alignment)


@step
def is_measurable(tables: SyncTables, measured: SyncMeasurement) -> bool:
    """Whether the sync words' SNR is high enough for the detectors."""
    return measured.sync > tables.min_sync * measured.noise + TINY


@shared_step
def is_faded_burst(rx: Receiver, alignment: Alignment, measured: SyncMeasurement) -> bool:
    """Whether a burst is there: weak sync words, or strong pilots between two words lost in a fade."""
    tables, symbols = rx.tables, rx.scratch.symbols
    if not measured.consistent or is_measurable(tables, measured):
        return measured.consistent
    # Without pulse shaping, take the nearest samples: a fractional delay filter would add energy.
    nearest = Alignment(alignment.start, alignment.delay * tables.shaped, alignment.offset)
    extract_symbols(rx, nearest, 0.0, tables.sync_length, tables.pilot_length, RECEIVED, symbols)
    energy = 0.0
    for antenna in range(len(symbols)):
        for n in range(tables.pilot_length):
            energy += squared_magnitude(symbols[antenna, n])
    return energy / tables.pilot_length > tables.min_pilots * measured.noise
