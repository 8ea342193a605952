"""Compiled: what the two sync words of a burst show about its place and its carrier offset."""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import (
    HEARD,
    TINY,
    Place,
    clip_to,
    extract_symbols,
    place_at,
    squared_magnitude,
)
from streamblocks.phy.air.tables import LATENESS, TILT, WORD, Link, SyncTables


class SyncReading(NamedTuple):
    """What the sync words show once a guess is undone. Energies are summed over the antennas."""

    match: float  # share of the worse word's energy that fits the sync word
    sync: float  # energy that fits, in both words
    noise: float  # variance of the rest
    alike: bool  # both words have the same gain and noise, so no samples were lost between them
    delay: float  # errors of the guess
    fine: float
    coarse: float
    doubt: float  # variance of a template's reading, relative to the sync word's


@shared_step
def extract_words(link: Link, place: Place, source: int) -> None:
    size, words = link.tables.sync_length, link.scratch.words[source]
    for word in range(2):
        skip = word * (size + link.tables.pilot_length)
        extract_symbols(link, place, link.state.drift, skip, size, source, words[word])


@shared_step
def read_words(link: Link, place: Place) -> SyncReading:
    tables, words, rows = link.tables, link.scratch.words[HEARD], len(link.samples)
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    extract_words(link, place, HEARD)
    fit_1 = fit_2 = tilt = lateness = 0.0
    energy_1 = energy_2 = TINY
    turn = 0j
    for row in range(rows):
        gain_1, tilt_1, late_1, power_1 = _project(words[0, row], tables.templates)
        gain_2, tilt_2, late_2, power_2 = _project(words[1, row], tables.templates)
        fit_1, fit_2 = fit_1 + squared_magnitude(gain_1), fit_2 + squared_magnitude(gain_2)
        energy_1, energy_2 = energy_1 + power_1, energy_2 + power_2
        turn += gain_1.conjugate() * gain_2
        tilt += tilt_1 + tilt_2
        lateness += late_1 + late_2
    sync = fit_1 + fit_2 + TINY
    rest_1, rest_2 = max(energy_1 - fit_1, 1e-13 * energy_1), max(energy_2 - fit_2, 1e-13 * energy_2)
    noise = (rest_1 + rest_2) / (2 * size - 2)
    same_gain = (math.sqrt(fit_1) - math.sqrt(fit_2)) ** 2 <= 12 * noise + 0.05 * sync
    return SyncReading(
        min(fit_1 / energy_1, fit_2 / energy_2),
        sync,
        noise,
        same_gain and max(rest_1, rest_2) <= 4 * min(rest_1, rest_2),
        clip_to(lateness / sync / tables.delay_slope, 0.4),
        math.atan2(turn.imag, turn.real) / (2 * math.pi * spacing),
        tilt / sync / tables.frequency_slope,
        noise / rows / (2 * sync),
    )


@step
def _project(word: np.ndarray, templates: np.ndarray) -> tuple[complex, float, float, float]:
    """A word's gain, its frequency and delay errors weighted by that gain's power, and its energy."""
    gain = tilt = late = 0j
    energy = 0.0
    for n in range(len(word)):
        gain += templates[WORD, n] * word[n]
        tilt += templates[TILT, n] * word[n]
        late += templates[LATENESS, n] * word[n]
        energy += squared_magnitude(word[n])
    return gain, (gain.conjugate() * tilt).imag, (gain.conjugate() * late).real, energy


@shared_step
def settle_place(link: Link, place: Place, reading: SyncReading) -> tuple[Place, SyncReading]:
    """Readings are linear only near the truth, so move there while they show a large error."""
    tables = link.tables
    for _ in range(5):
        late = (reading.delay * tables.delay_slope) ** 2 > max(9 * reading.doubt, 2e-4)
        detuned = (reading.coarse * tables.frequency_slope) ** 2 > max(9 * reading.doubt, 2e-3)
        if not (late or detuned):
            break
        place = place_at(
            place.start, place.delay + late * reading.delay, place.offset + detuned * reading.coarse
        )
        reading = read_words(link, place)
    return place, reading


@shared_step
def adapt_equaliser(link: Link, place: Place, reading: SyncReading) -> SyncReading:
    """Score every equaliser on the first bursts that need one, and on some later ones. Keep the best."""
    state, scores = link.state, link.scratch.scores
    state.equalised += 1
    if state.equalised > 8 and state.equalised % 16 != 1:
        return reading
    best = state.equaliser
    for equaliser in range(len(scores)):
        state.equaliser = equaliser
        retimed = place_at(place.start, place.delay + read_words(link, place).delay, place.offset)
        scores[equaliser] = 0.9 * scores[equaliser] + math.log(read_words(link, retimed).doubt)
    for equaliser in range(len(scores)):
        if scores[equaliser] < scores[best]:
            best = equaliser
    state.equaliser = best
    return read_words(link, place)


@step
def is_measurable(tables: SyncTables, reading: SyncReading) -> bool:
    return reading.sync > tables.min_sync * reading.noise + TINY


@shared_step
def is_faded_burst(link: Link, place: Place, reading: SyncReading) -> bool:
    """Faint sync words, or loud pilots between two quiet gaps where the sync words should be."""
    tables, symbols = link.tables, link.scratch.stretch
    if not reading.alike or is_measurable(tables, reading):
        return reading.alike
    # Bare symbols are taken as they lie, since an equaliser would add loudness of its own.
    nearest = Place(place.start, place.delay * tables.shaped, place.offset)
    extract_symbols(link, nearest, 0.0, tables.sync_length, tables.pilot_length, HEARD, symbols)
    energy = 0.0
    for row in range(len(symbols)):
        for n in range(tables.pilot_length):
            energy += squared_magnitude(symbols[row, n])
    return energy / tables.pilot_length > tables.min_pilots * reading.noise
