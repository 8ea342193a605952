"""Compiled: what the two sync words of a burst show about its place and its carrier offset."""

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


class SyncMeasurement(NamedTuple):
    """What the sync words show once a guess is undone. Energies are summed over the antennas."""

    match: float  # share of the worse word's energy that fits the sync word
    sync: float  # energy that fits, in both words
    noise: float  # variance of the rest
    consistent: bool  # both words have the same gain and noise, so no samples were lost between them
    delay: float  # errors of the guess
    fine: float
    coarse: float
    variance: float  # variance of a template's reading, relative to the sync word's


@shared_step
def extract_words(receiver: Receiver, alignment: Alignment, source: int) -> None:
    size, words = receiver.tables.sync_length, receiver.scratch.words[source]
    for word in range(2):
        skip = word * (size + receiver.tables.pilot_length)
        extract_symbols(receiver, alignment, receiver.state.drift, skip, size, source, words[word])


@shared_step
def measure_words(receiver: Receiver, alignment: Alignment) -> SyncMeasurement:
    tables, words, rows = receiver.tables, receiver.scratch.words[RECEIVED], len(receiver.samples)
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    extract_words(receiver, alignment, RECEIVED)
    fit_1 = fit_2 = frequency_error = delay_error = 0.0
    energy_1 = energy_2 = TINY
    rotation = 0j
    for row in range(rows):
        gain_1, frequency_1, delay_1, power_1 = _project(words[0, row], tables.templates)
        gain_2, frequency_2, delay_2, power_2 = _project(words[1, row], tables.templates)
        fit_1, fit_2 = fit_1 + squared_magnitude(gain_1), fit_2 + squared_magnitude(gain_2)
        energy_1, energy_2 = energy_1 + power_1, energy_2 + power_2
        rotation += gain_1.conjugate() * gain_2
        frequency_error += frequency_1 + frequency_2
        delay_error += delay_1 + delay_2
    sync = fit_1 + fit_2 + TINY
    residual_1, residual_2 = max(energy_1 - fit_1, 1e-13 * energy_1), max(energy_2 - fit_2, 1e-13 * energy_2)
    noise = (residual_1 + residual_2) / (2 * size - 2)
    same_gain = (math.sqrt(fit_1) - math.sqrt(fit_2)) ** 2 <= 12 * noise + 0.05 * sync
    return SyncMeasurement(
        min(fit_1 / energy_1, fit_2 / energy_2),
        sync,
        noise,
        same_gain and max(residual_1, residual_2) <= 4 * min(residual_1, residual_2),
        clip_to(delay_error / sync / tables.delay_slope, 0.4),
        math.atan2(rotation.imag, rotation.real) / (2 * math.pi * spacing),
        frequency_error / sync / tables.frequency_slope,
        noise / rows / (2 * sync),
    )


@step
def _project(word: np.ndarray, templates: np.ndarray) -> tuple[complex, float, float, float]:
    """A word's gain, its frequency and delay errors weighted by that gain's power, and its energy."""
    gain = frequency_error = late = 0j
    energy = 0.0
    for n in range(len(word)):
        gain += templates[WORD, n] * word[n]
        frequency_error += templates[BY_FREQUENCY, n] * word[n]
        late += templates[BY_DELAY, n] * word[n]
        energy += squared_magnitude(word[n])
    return gain, (gain.conjugate() * frequency_error).imag, (gain.conjugate() * late).real, energy


@shared_step
def refine_alignment(
    receiver: Receiver, alignment: Alignment, measured: SyncMeasurement
) -> tuple[Alignment, SyncMeasurement]:
    """Readings are linear only near the truth, so move there while they show a large error."""
    tables = receiver.tables
    for _ in range(5):
        late = (measured.delay * tables.delay_slope) ** 2 > max(9 * measured.variance, 2e-4)
        detuned = (measured.coarse * tables.frequency_slope) ** 2 > max(9 * measured.variance, 2e-3)
        if not (late or detuned):
            break
        alignment = normalised(
            alignment.start,
            alignment.delay + late * measured.delay,
            alignment.offset + detuned * measured.coarse,
        )
        measured = measure_words(receiver, alignment)
    return alignment, measured


@shared_step
def adapt_equaliser(receiver: Receiver, alignment: Alignment, measured: SyncMeasurement) -> SyncMeasurement:
    """Score every equaliser on the first bursts that need one, and on some later ones. Keep the best."""
    state, scores = receiver.state, receiver.scratch.scores
    state.equalised += 1
    if state.equalised > 8 and state.equalised % 16 != 1:
        return measured
    best = state.equaliser
    for equaliser in range(len(scores)):
        state.equaliser = equaliser
        retimed = normalised(
            alignment.start, alignment.delay + measure_words(receiver, alignment).delay, alignment.offset
        )
        scores[equaliser] = 0.9 * scores[equaliser] + math.log(measure_words(receiver, retimed).variance)
    for equaliser in range(len(scores)):
        if scores[equaliser] < scores[best]:
            best = equaliser
    state.equaliser = best
    return measure_words(receiver, alignment)


@step
def is_measurable(tables: SyncTables, measured: SyncMeasurement) -> bool:
    return measured.sync > tables.min_sync * measured.noise + TINY


@shared_step
def is_faded_burst(receiver: Receiver, alignment: Alignment, measured: SyncMeasurement) -> bool:
    """Faint sync words, or loud pilots between two quiet gaps where the sync words should be."""
    tables, symbols = receiver.tables, receiver.scratch.symbols
    if not measured.consistent or is_measurable(tables, measured):
        return measured.consistent
    # Bare symbols are taken as they lie, since an equaliser would add loudness of its own.
    nearest = Alignment(alignment.start, alignment.delay * tables.shaped, alignment.offset)
    extract_symbols(receiver, nearest, 0.0, tables.sync_length, tables.pilot_length, RECEIVED, symbols)
    energy = 0.0
    for row in range(len(symbols)):
        for n in range(tables.pilot_length):
            energy += squared_magnitude(symbols[row, n])
    return energy / tables.pilot_length > tables.min_pilots * measured.noise
