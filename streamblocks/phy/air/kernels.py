"""The synchroniser's compiled inner loop. It is one file because numba's cache follows only one.

The sync words leave from one antenna, so they fade on their own while the pilots stay strong. Bursts with
clear sync words are found anywhere, and set the timing and the carrier offset. Where a burst is due by that
timing, weaker evidence is enough. Every test is a ratio, so the gain does not matter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamblocks._compilation import kernel
from streamblocks.phy.air.equalisers import DELAY_STEPS, TAPS
from streamblocks.phy.air.tables import Scratch, Tables

_PATIENCE = 16
_TRUSTED_RUN = 4  # after this many bursts on time, the data between bursts is no longer searched
_CLOCK_ERROR = 2e-4  # deviation of the sample clock before anything is measured
_JUMP = 25.0  # a surprise of 5 deviations restarts a filter
_TWIN_ADVANTAGE = 1.3  # small offsets are the rule, so a large one must fit clearly better
_TINY = 1e-300

State = Any  # a record of tables.STATE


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
def find_bursts(
    samples: np.ndarray,
    tables: Tables,
    scratch: Scratch,
    states: np.ndarray,
    pilots: np.ndarray,
    facts: np.ndarray,
) -> int:
    """Fill `pilots` (bursts, Nr, L) and `facts` (bursts, 4: start, delay, offset, SNR); return the count."""
    state = states[0]
    last = samples.shape[1] - tables.margin - 2 * tables.sync_length - tables.pilot_length
    count = 0
    while True:
        place = _due(state)
        clear = searched = False
        if state.run >= _TRUSTED_RUN:
            if place.start > last:
                return count
            reading = _read(samples, tables, scratch, place, state.equaliser)
            clear = reading.match >= tables.min_match
        if not clear:
            horizon = state.start + tables.sync_length
            clear, place = _search(samples, tables, state, min(last, horizon) if state.patience else last)
            searched = True
            if not clear:
                if not state.patience or horizon > last:
                    return count
                place = _due(state)
            reading = _read(samples, tables, scratch, place, state.equaliser)
        if clear:
            found = place
            place, reading = _settle(samples, tables, scratch, state, found, reading)
            if searched:
                place, reading = _unmask(samples, tables, scratch, state, found, place, reading)
            if abs(place.delay) > 0.02:
                reading = _adapt_equaliser(samples, tables, scratch, state, place, reading)
            if not _is_measurable(tables, reading):
                state.run = 0
                continue
        on_time = state.patience > 0 and abs(place.start - state.start + place.delay - state.delay) < 0.75
        if clear or _is_faded_burst(samples, tables, place, reading):
            if _is_measurable(tables, reading):
                _track_timing(tables, state, place, reading, on_time)
                _track_carrier(tables, state, place, reading)
            if not on_time:
                count = _look_back(samples, tables, scratch, state, pilots, facts, count)
            _emit(samples, tables, scratch, state, _due(state), reading, pilots[count], facts[count])
            count += 1
            state.patience, state.run = _PATIENCE, state.run + 1 if on_time else 0
        else:
            state.patience, state.run = state.patience - 1, 0
        _predict(tables, state)


@kernel
def _power(value: complex) -> float:
    return np.float64(value.real) ** 2 + np.float64(value.imag) ** 2


@kernel
def _clipped(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@kernel
def _place(start: int, delay: float, offset: float) -> Place:
    whole = math.floor(delay + 0.5)
    return Place(start + whole, delay - whole, offset)


@kernel
def _due(state: State) -> Place:
    """A delay that cannot be told from zero is taken as zero, which needs no equaliser."""
    unclear = state.delay**2 < min(max(12 * state.delay_var, 1e-8), 0.05**2)
    return Place(state.start, 0.0 if unclear else state.delay, state.offset)


@kernel
def _search(samples: np.ndarray, tables: Tables, state: State, last: int) -> tuple[bool, Place]:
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
                energy += _power(early) + _power(late)
        if _power(echo) > (0.4 * tables.min_match * energy) ** 2:
            best, halves = 0.0, 0
            for half in range(4):
                match = _match(samples, start + half // 2, spacing, tables.templates, 3 * (half % 2))
                if match > best:
                    best, halves = match, half
                if half == 1 and best < tables.min_match:
                    break
            if best >= tables.min_match:
                state.cursor = start + 1
                return True, _place(start, halves / 2, 0.0)
        for row in range(len(samples)):
            early, late = np.complex128(samples[row, start]), np.complex128(samples[row, start + spacing])
            echo -= early.conjugate() * late
            energy -= _power(early) + _power(late)
    state.cursor = max(first, last + 1)
    return False, Place(0, 0.0, 0.0)


@kernel
def _match(samples: np.ndarray, start: int, spacing: int, templates: np.ndarray, template: int) -> float:
    worse = 1.0
    for first in (start, start + spacing):
        fitting, energy = 0.0, _TINY
        for row in range(len(samples)):
            gain = 0j
            for n in range(templates.shape[1]):
                gain += templates[template, n] * samples[row, first + n]
                energy += _power(samples[row, first + n])
            fitting += _power(gain)
        worse = min(worse, fitting / energy)
    return worse


@kernel
def _extract(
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
def _read(samples: np.ndarray, tables: Tables, scratch: Scratch, place: Place, equaliser: int) -> Reading:
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    words, templates = scratch.words, tables.templates
    for word in range(2):
        _extract(samples, tables, scratch, place, equaliser, word * spacing, words[word])
    fit_1 = fit_2 = tilt = lateness = 0.0
    energy_1 = energy_2 = _TINY
    turn = 0j
    for row in range(len(samples)):
        gain_1, tilt_1, late_1, power_1 = _project(words, 0, row, templates)
        gain_2, tilt_2, late_2, power_2 = _project(words, 1, row, templates)
        fit_1, fit_2 = fit_1 + _power(gain_1), fit_2 + _power(gain_2)
        energy_1, energy_2 = energy_1 + power_1, energy_2 + power_2
        turn += gain_1.conjugate() * gain_2
        tilt += tilt_1 + tilt_2
        lateness += late_1 + late_2
    sync = fit_1 + fit_2 + _TINY
    rest_1, rest_2 = max(energy_1 - fit_1, 1e-13 * energy_1), max(energy_2 - fit_2, 1e-13 * energy_2)
    noise = (rest_1 + rest_2) / (2 * size - 2)
    same_gain = (math.sqrt(fit_1) - math.sqrt(fit_2)) ** 2 <= 12 * noise + 0.05 * sync
    return Reading(
        min(fit_1 / energy_1, fit_2 / energy_2),
        sync,
        noise,
        same_gain and max(rest_1, rest_2) <= 4 * min(rest_1, rest_2),
        _clipped(lateness / sync / tables.delay_slope, 0.4),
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
        energy += _power(value)
    return gain, (gain.conjugate() * tilt).imag, (gain.conjugate() * late).real, energy


@kernel
def _unmask(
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
            first = _read(samples, tables, scratch, twin, state.equaliser)
            twin, settled = _settle(samples, tables, scratch, state, twin, first)
            if settled.match > _TWIN_ADVANTAGE * reading.match:
                place, reading = twin, settled
    return place, reading


@kernel
def _settle(
    samples: np.ndarray, tables: Tables, scratch: Scratch, state: State, place: Place, reading: Reading
) -> tuple[Place, Reading]:
    """Readings are linear only near the truth, so move there while they show a large error."""
    for _ in range(5):
        late = (reading.delay * tables.delay_slope) ** 2 > max(9 * reading.doubt, 2e-4)
        detuned = (reading.coarse * tables.frequency_slope) ** 2 > max(9 * reading.doubt, 2e-3)
        if not (late or detuned):
            break
        place = _place(
            place.start, place.delay + late * reading.delay, place.offset + detuned * reading.coarse
        )
        reading = _read(samples, tables, scratch, place, state.equaliser)
    return place, reading


@kernel
def _adapt_equaliser(
    samples: np.ndarray, tables: Tables, scratch: Scratch, state: State, place: Place, reading: Reading
) -> Reading:
    """Score every equaliser on the first bursts that need one, and on some later ones. Keep the best."""
    state.equalised += 1
    if state.equalised > 8 and state.equalised % 16 != 1:
        return reading
    scores = scratch.scores
    for equaliser in range(len(scores)):
        reading = _read(samples, tables, scratch, place, equaliser)
        retimed = _place(place.start, place.delay + reading.delay, place.offset)
        scores[equaliser] *= 0.9
        scores[equaliser] += math.log(_read(samples, tables, scratch, retimed, equaliser).doubt)
    for equaliser in range(len(scores)):
        if scores[equaliser] < scores[state.equaliser]:
            state.equaliser = equaliser
    return _read(samples, tables, scratch, place, state.equaliser)


@kernel
def _pilot_power(samples: np.ndarray, tables: Tables, start: int) -> float:
    energy = 0.0
    for row in range(len(samples)):
        for n in range(tables.pilot_length):
            energy += _power(samples[row, np.uintp(start + tables.sync_length + n)])
    return energy / tables.pilot_length


@kernel
def _is_measurable(tables: Tables, reading: Reading) -> bool:
    return reading.sync > tables.min_sync * reading.noise + _TINY


@kernel
def _is_faded_burst(samples: np.ndarray, tables: Tables, place: Place, reading: Reading) -> bool:
    """Faint sync words, or loud pilots between two quiet gaps where the sync words should be."""
    return reading.alike and (
        _is_measurable(tables, reading)
        or _pilot_power(samples, tables, place.start) > tables.min_pilots * reading.noise
    )


@kernel
def _track_timing(tables: Tables, state: State, place: Place, reading: Reading, on_time: bool) -> None:
    # An equaliser that only nearly fits the pulse biases the reading, more so at larger delays.
    variance = reading.doubt / tables.delay_slope**2 + (0.02 * place.delay) ** 2
    surprise = place.start - state.start + place.delay + reading.delay - state.delay
    total = state.delay_var + variance
    if on_time and surprise**2 < _JUMP * total:
        state.delay += surprise * state.delay_var / total
        state.drift = _clipped(state.drift + surprise * state.cross_var / total, 1.0)
        state.drift_var -= state.cross_var**2 / total
        state.cross_var *= variance / total
        state.delay_var *= variance / total
    else:
        state.start, state.delay = place.start, place.delay + reading.delay
        state.delay_var, state.cross_var = variance, 0.0
        state.drift_var = (_CLOCK_ERROR * tables.block_length) ** 2
    state.start, state.delay, _ = _place(state.start, state.delay, 0.0)


@kernel
def _track_carrier(tables: Tables, state: State, place: Place, reading: Reading) -> None:
    alias = 1 / (tables.sync_length + tables.pilot_length)
    surprise = _wrapped(place.offset + reading.fine - state.fine, alias)
    step, state.fine_var = _filtered(surprise, state.fine_var, reading.doubt * (alias / math.pi) ** 2)
    state.fine = _wrapped(state.fine + step, alias)
    surprise = place.offset + reading.coarse - state.coarse
    step, state.coarse_var = _filtered(surprise, state.coarse_var, reading.doubt / tables.frequency_slope**2)
    state.coarse = _clipped(state.coarse + step, 1.5 / tables.sync_length)
    state.offset = state.fine
    if (state.coarse - state.fine) ** 2 > 12 * state.coarse_var:
        state.offset = state.coarse + _wrapped(state.fine - state.coarse, alias)


@kernel
def _wrapped(value: float, period: float) -> float:
    return value - period * math.floor(value / period + 0.5)


@kernel
def _filtered(surprise: float, variance: float, reading_variance: float) -> tuple[float, float]:
    """A scalar Kalman update: the step to take, and the variance after it."""
    total = variance + reading_variance
    share = variance / total if surprise**2 < _JUMP * total else 1.0
    return share * surprise, share * reading_variance


@kernel
def _predict(tables: Tables, state: State) -> None:
    """Move on one block. The added variances say how far clocks and oscillators may wander in it."""
    state.start, state.delay, _ = _place(state.start + tables.block_length, state.delay + state.drift, 0.0)
    state.delay_var += 2 * state.cross_var + state.drift_var + 5e-4**2
    state.cross_var += state.drift_var
    state.drift_var += 5e-5**2
    state.fine_var += 1e-6**2
    state.coarse_var += 1e-5**2


@kernel
def _look_back(
    samples: np.ndarray,
    tables: Tables,
    scratch: Scratch,
    state: State,
    pilots: np.ndarray,
    facts: np.ndarray,
    count: int,
) -> int:
    """Emit the faded bursts that came just before a new lock."""
    delay = _due(state).delay
    for blocks in range(tables.lookback, 0, -1):
        drift = _clipped(blocks * state.drift, 1.0)
        place = _place(state.start - blocks * tables.block_length, delay - drift, state.offset)
        if place.start >= state.free:
            reading = _read(samples, tables, scratch, place, state.equaliser)
            if _is_faded_burst(samples, tables, place, reading):
                _emit(samples, tables, scratch, state, place, reading, pilots[count], facts[count])
                count += 1
    return count


@kernel
def _emit(
    samples: np.ndarray,
    tables: Tables,
    scratch: Scratch,
    state: State,
    place: Place,
    reading: Reading,
    pilots: np.ndarray,
    facts: np.ndarray,
) -> None:
    _extract(samples, tables, scratch, place, state.equaliser, tables.sync_length, pilots)
    facts[0], facts[1], facts[2] = place.start, place.delay, place.offset
    power = _pilot_power(samples, tables, place.start)
    facts[3] = power / max(reading.noise, 1e-15 * power + _TINY) - 1
    state.cursor = state.free = place.start + 2 * tables.sync_length + tables.pilot_length - 2
