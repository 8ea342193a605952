"""The synchroniser's compiled inner loop.

The sync words leave from one antenna, so they fade on their own while the pilots stay strong. Bursts with
clear sync words are found anywhere, and set the timing and the carrier offset. Where a burst is due by that
timing, weaker evidence is enough. Every test is a ratio, so the gain does not matter.
"""

import numpy as np

from streamblocks._jit.compilation import kernel
from streamblocks.phy.air.acquisition import adapt_equaliser, search_ahead, settle_place, unmask
from streamblocks.phy.air.sync_words import (
    TINY,
    Place,
    Reading,
    clip_to,
    extract_symbols,
    is_faded_burst,
    is_measurable,
    mean_pilot_power,
    place_at,
    read_words,
)
from streamblocks.phy.air.tables import Scratch, State, Tables
from streamblocks.phy.air.tracking import due_place, predict_next, track_carrier, track_timing

_PATIENCE = 16
_TRUSTED_RUN = 4  # after this many bursts on time, the data between bursts is no longer searched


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
        place = due_place(state)
        clear = searched = False
        if state.run >= _TRUSTED_RUN:
            if place.start > last:
                return count
            reading = read_words(samples, tables, scratch, place, state.equaliser)
            clear = reading.match >= tables.min_match
        if not clear:
            horizon = state.start + tables.sync_length
            clear, place = search_ahead(
                samples, tables, state, min(last, horizon) if state.patience else last
            )
            searched = True
            if not clear:
                if not state.patience or horizon > last:
                    return count
                place = due_place(state)
            reading = read_words(samples, tables, scratch, place, state.equaliser)
        if clear:
            found = place
            place, reading = settle_place(samples, tables, scratch, state, found, reading)
            if searched:
                place, reading = unmask(samples, tables, scratch, state, found, place, reading)
            if abs(place.delay) > 0.02:
                reading = adapt_equaliser(samples, tables, scratch, state, place, reading)
            if not is_measurable(tables, reading):
                state.run = 0
                continue
        on_time = state.patience > 0 and abs(place.start - state.start + place.delay - state.delay) < 0.75
        if clear or is_faded_burst(samples, tables, place, reading):
            if is_measurable(tables, reading):
                track_timing(tables, state, place, reading, on_time)
                track_carrier(tables, state, place, reading)
            if not on_time:
                count = _look_back(samples, tables, scratch, state, pilots, facts, count)
            _emit(samples, tables, scratch, state, due_place(state), reading, pilots[count], facts[count])
            count += 1
            state.patience, state.run = _PATIENCE, state.run + 1 if on_time else 0
        else:
            state.patience, state.run = state.patience - 1, 0
        predict_next(tables, state)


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
    delay = due_place(state).delay
    for blocks in range(tables.lookback, 0, -1):
        drift = clip_to(blocks * state.drift, 1.0)
        place = place_at(state.start - blocks * tables.block_length, delay - drift, state.offset)
        if place.start >= state.free:
            reading = read_words(samples, tables, scratch, place, state.equaliser)
            if is_faded_burst(samples, tables, place, reading):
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
    extract_symbols(samples, tables, scratch, place, state.equaliser, tables.sync_length, pilots)
    facts[0], facts[1], facts[2] = place.start, place.delay, place.offset
    power = mean_pilot_power(samples, tables, place.start)
    facts[3] = power / max(reading.noise, 1e-15 * power + TINY) - 1
    state.cursor = state.free = place.start + 2 * tables.sync_length + tables.pilot_length - 2
