"""Compiled: finds a burst without knowing where it is due, and refines that first guess."""

import math

import numpy as np

from streamblocks._jit.compilation import kernel
from streamblocks.phy.air.sync_words import TINY, Place, Reading, place_at, read_words, squared_magnitude
from streamblocks.phy.air.tables import Scratch, State, Tables

_TWIN_ADVANTAGE = 1.3  # small offsets are the rule, so a large one must fit clearly better


@kernel
def search_ahead(samples: np.ndarray, tables: Tables, state: State, last: int) -> tuple[bool, Place]:
    """The first burst with clear sync words from the cursor to `last`, to the nearest half sample."""
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    first, echo, energy = state.cursor, 0j, 0.0
    for start in range(first, last + 1):
        # Running sums show cheaply where the stream repeats itself. Starting afresh sheds their rounding.
        fresh = (start - first) % 256 == 0
        if fresh:
            echo, energy = 0j, 0.0
        for row in range(len(samples)):
            for n in range(start if fresh else start + size - 1, start + size):
                early, late = np.complex128(samples[row, n]), np.complex128(samples[row, n + spacing])
                echo += early.conjugate() * late
                energy += squared_magnitude(early) + squared_magnitude(late)
        if squared_magnitude(echo) > (0.4 * tables.min_match * energy) ** 2:
            best, halves = 0.0, 0
            for half in range(4):
                match = _match(samples, start + half // 2, spacing, tables.templates, 3 * (half % 2))
                if match > best:
                    best, halves = match, half
                if half == 1 and best < tables.min_match:
                    break
            if best >= tables.min_match:
                state.cursor = start + 1
                return True, place_at(start, halves / 2, 0.0)
        for row in range(len(samples)):
            early, late = np.complex128(samples[row, start]), np.complex128(samples[row, start + spacing])
            echo -= early.conjugate() * late
            energy -= squared_magnitude(early) + squared_magnitude(late)
    state.cursor = max(first, last + 1)
    return False, Place(0, 0.0, 0.0)


@kernel
def _match(samples: np.ndarray, start: int, spacing: int, templates: np.ndarray, template: int) -> float:
    worse = 1.0
    for first in (start, start + spacing):
        fitting, energy = 0.0, TINY
        for row in range(len(samples)):
            gain = 0j
            for n in range(templates.shape[1]):
                gain += templates[template, n] * samples[row, first + n]
                energy += squared_magnitude(samples[row, first + n])
            fitting += squared_magnitude(gain)
        worse = min(worse, fitting / energy)
    return worse


@kernel
def unmask(
    samples: np.ndarray,
    tables: Tables,
    scratch: Scratch,
    state: State,
    found: Place,
    place: Place,
    reading: Reading,
) -> tuple[Place, Reading]:
    """A Zadoff-Chu word that is 1 / N off in frequency looks like one that is shifted in time. Try both."""
    for sign in (-1, 1):
        twin = Place(found.start - sign * tables.twin_shift, found.delay, sign / tables.sync_length)
        if twin.start >= state.free and _TWIN_ADVANTAGE * reading.match < 1:
            first = read_words(samples, tables, scratch, twin, state.equaliser)
            twin, settled = settle_place(samples, tables, scratch, state, twin, first)
            if settled.match > _TWIN_ADVANTAGE * reading.match:
                place, reading = twin, settled
    return place, reading


@kernel
def settle_place(
    samples: np.ndarray, tables: Tables, scratch: Scratch, state: State, place: Place, reading: Reading
) -> tuple[Place, Reading]:
    """Readings are linear only near the truth, so move there while they show a large error."""
    for _ in range(5):
        late = (reading.delay * tables.delay_slope) ** 2 > max(9 * reading.doubt, 2e-4)
        detuned = (reading.coarse * tables.frequency_slope) ** 2 > max(9 * reading.doubt, 2e-3)
        if not (late or detuned):
            break
        place = place_at(
            place.start, place.delay + late * reading.delay, place.offset + detuned * reading.coarse
        )
        reading = read_words(samples, tables, scratch, place, state.equaliser)
    return place, reading


@kernel
def adapt_equaliser(
    samples: np.ndarray, tables: Tables, scratch: Scratch, state: State, place: Place, reading: Reading
) -> Reading:
    """Score every equaliser on the first bursts that need one, and on some later ones. Keep the best."""
    state.equalised += 1
    if state.equalised > 8 and state.equalised % 16 != 1:
        return reading
    scores = scratch.scores
    for equaliser in range(len(scores)):
        reading = read_words(samples, tables, scratch, place, equaliser)
        retimed = place_at(place.start, place.delay + reading.delay, place.offset)
        scores[equaliser] *= 0.9
        scores[equaliser] += math.log(read_words(samples, tables, scratch, retimed, equaliser).doubt)
    for equaliser in range(len(scores)):
        if scores[equaliser] < scores[state.equaliser]:
            state.equaliser = equaliser
    return read_words(samples, tables, scratch, place, state.equaliser)
