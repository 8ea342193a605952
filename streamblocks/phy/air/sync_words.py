"""Compiled: what the two sync words of a burst show about its place and its carrier offset."""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import kernel
from streamblocks.phy.air.equalisers import DELAY_STEPS, TAPS
from streamblocks.phy.air.tables import Scratch, Tables

TINY = 1e-300


class Place(NamedTuple):
    """A guess at a burst: it begins at start + delay, with this carrier offset."""

    start: int
    delay: float
    offset: float


class Reading(NamedTuple):
    """What the sync words show once a guess is undone. Energies are summed over the antennas."""

    match: float  # share of the worse word's energy that fits the sync word
    sync: float  # energy that fits, in both words
    noise: float  # variance of the rest
    alike: bool  # both words have the same gain and noise, so no samples were lost between them
    delay: float  # errors of the guess
    fine: float
    coarse: float
    doubt: float  # variance of a template's reading, relative to the sync word's


@kernel
def squared_magnitude(value: complex) -> float:
    return np.float64(value.real) ** 2 + np.float64(value.imag) ** 2


@kernel
def clip_to(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@kernel
def place_at(start: int, delay: float, offset: float) -> Place:
    whole = math.floor(delay + 0.5)
    return Place(start + whole, delay - whole, offset)


@kernel
def extract_symbols(
    samples: np.ndarray,
    tables: Tables,
    scratch: Scratch,
    place: Place,
    equaliser: int,
    skip: int,
    out: np.ndarray,
) -> None:
    """The burst's symbols from `skip` on, with offset and delay undone. Its middle keeps its phase."""
    count, lead = out.shape[1], TAPS // 2 if place.delay else 0
    first = place.start + skip - lead
    turn = -2 * math.pi * place.offset
    angle = turn * (skip - lead - tables.sync_length - (tables.pilot_length - 1) / 2)
    step = complex(math.cos(turn), math.sin(turn))
    parts, taps = scratch.parts, scratch.taps
    if lead:
        position = (place.delay + 0.5) * DELAY_STEPS
        below = min(int(position), DELAY_STEPS - 1)
        for k in range(TAPS):
            low, high = tables.equalisers[equaliser, below, k], tables.equalisers[equaliser, below + 1, k]
            taps[k] = low + (position - below) * (high - low)
    for row in range(len(samples)):
        phasor = complex(math.cos(angle), math.sin(angle))
        for n in range(count + 2 * lead):
            value = samples[row, first + n] * phasor
            parts[0, n], parts[1, n] = value.real, value.imag
            phasor *= step
        for n in range(count):
            real, imag = parts[0, n], parts[1, n]
            if lead:
                real = imag = np.float32(0)
                for k in range(len(taps)):
                    real += taps[k] * parts[0, np.uintp(n + k)]
                    imag += taps[k] * parts[1, np.uintp(n + k)]
            out[row, n] = complex(real, imag)


@kernel
def read_words(
    samples: np.ndarray, tables: Tables, scratch: Scratch, place: Place, equaliser: int
) -> Reading:
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    words, templates = scratch.words, tables.templates
    for word in range(2):
        extract_symbols(samples, tables, scratch, place, equaliser, word * spacing, words[word])
    fit_1 = fit_2 = tilt = lateness = 0.0
    energy_1 = energy_2 = TINY
    turn = 0j
    for row in range(len(samples)):
        gain_1, tilt_1, late_1, power_1 = _project(words, 0, row, templates)
        gain_2, tilt_2, late_2, power_2 = _project(words, 1, row, templates)
        fit_1, fit_2 = fit_1 + squared_magnitude(gain_1), fit_2 + squared_magnitude(gain_2)
        energy_1, energy_2 = energy_1 + power_1, energy_2 + power_2
        turn += gain_1.conjugate() * gain_2
        tilt += tilt_1 + tilt_2
        lateness += late_1 + late_2
    sync = fit_1 + fit_2 + TINY
    rest_1, rest_2 = max(energy_1 - fit_1, 1e-13 * energy_1), max(energy_2 - fit_2, 1e-13 * energy_2)
    noise = (rest_1 + rest_2) / (2 * size - 2)
    same_gain = (math.sqrt(fit_1) - math.sqrt(fit_2)) ** 2 <= 12 * noise + 0.05 * sync
    return Reading(
        min(fit_1 / energy_1, fit_2 / energy_2),
        sync,
        noise,
        same_gain and max(rest_1, rest_2) <= 4 * min(rest_1, rest_2),
        clip_to(lateness / sync / tables.delay_slope, 0.4),
        math.atan2(turn.imag, turn.real) / (2 * math.pi * spacing),
        tilt / sync / tables.frequency_slope,
        noise / len(samples) / (2 * sync),
    )


@kernel
def _project(
    words: np.ndarray, word: int, row: int, templates: np.ndarray
) -> tuple[complex, float, float, float]:
    """A word's gain, its frequency and delay errors weighted by that gain's power, and its energy."""
    gain = tilt = late = 0j
    energy = 0.0
    for n in range(words.shape[2]):
        value = words[word, row, n]
        gain += templates[0, n] * value
        tilt += templates[1, n] * value
        late += templates[2, n] * value
        energy += squared_magnitude(value)
    return gain, (gain.conjugate() * tilt).imag, (gain.conjugate() * late).real, energy


@kernel
def mean_pilot_power(samples: np.ndarray, tables: Tables, start: int) -> float:
    energy = 0.0
    for row in range(len(samples)):
        for n in range(tables.pilot_length):
            energy += squared_magnitude(samples[row, np.uintp(start + tables.sync_length + n)])
    return energy / tables.pilot_length


@kernel
def is_measurable(tables: Tables, reading: Reading) -> bool:
    return reading.sync > tables.min_sync * reading.noise + TINY


@kernel
def is_faded_burst(samples: np.ndarray, tables: Tables, place: Place, reading: Reading) -> bool:
    """Faint sync words, or loud pilots between two quiet gaps where the sync words should be."""
    return reading.alike and (
        is_measurable(tables, reading)
        or mean_pilot_power(samples, tables, place.start) > tables.min_pilots * reading.noise
    )
