"""The synchroniser's compiled inner loop.

The sync words leave from one antenna, so they fade on their own while the pilots stay strong. Bursts with
clear sync words are found anywhere, and set the timing and the carrier offset. Where a burst is due by that
timing, weaker evidence is enough. Every test is a ratio, so the gain does not matter.
"""

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks.phy.air.acquisition import FOUND, UNDECIDED, search_ahead
from streamblocks.phy.air.aliases import choose_twin
from streamblocks.phy.air.dc_and_image import is_trim_due, update_trims
from streamblocks.phy.air.distortion import inspect_burst
from streamblocks.phy.air.symbols import HEARD, Place, clip_to, extract_symbols, place_at
from streamblocks.phy.air.sync_words import (
    SyncReading,
    adapt_equaliser,
    is_faded_burst,
    is_measurable,
    read_words,
    settle_place,
)
from streamblocks.phy.air.tables import SURE, Link, Record, SyncScratch, SyncTables
from streamblocks.phy.air.tracking import due_place, predict_next, track_carrier, track_timing

_PATIENCE = 16
_TRUSTED_RUN = 4  # after this many bursts on time, the data between bursts is no longer searched


@kernel
def find_bursts(
    samples: np.ndarray,
    tables: SyncTables,
    scratch: SyncScratch,
    states: np.ndarray,
    bursts: np.ndarray,
    facts: np.ndarray,
) -> int:
    """Fill `bursts` (bursts, Nr, burst length) and their `facts`, and return the count."""
    state = states[0]
    link = Link(samples, tables, scratch, state)
    symbols = int((state.first_sample + samples.shape[1]) / tables.samples_per_symbol) - state.first_symbol
    last = symbols - tables.margin - tables.burst_length
    count = 0
    while count + tables.lookback < len(bursts):
        place = due_place(tables, state)
        clear, steady = False, state.run >= _TRUSTED_RUN and state.conviction >= SURE
        if steady:
            if place.start > last:
                break
            reading = read_words(link, place)
            clear = reading.match >= tables.min_match
        if not clear:
            horizon = state.start + tables.sync_length
            outcome, found = search_ahead(link, min(last, horizon) if state.patience else last, last, steady)
            if outcome == FOUND:
                clear, place = choose_twin(link, found, last)
                if not clear:
                    break
                state.cursor += 1
            elif outcome == UNDECIDED or not state.patience or horizon > last:
                break
            reading = read_words(link, place)
        if clear:
            place, reading = _refine(link, place, reading)
            if not is_measurable(tables, reading):
                state.run = 0
                continue
        on_time = state.patience > 0 and abs(place.start - state.start + place.delay - state.delay) < 0.75
        if clear or is_faded_burst(link, place, reading):
            if is_measurable(tables, reading):
                track_timing(tables, state, place, reading, on_time)
                track_carrier(tables, state, place, reading)
            if not on_time:
                count = _look_back(link, bursts, facts, count)
            _emit(link, due_place(tables, state), bursts[count], facts[count])
            count += 1
            state.patience, state.run = _PATIENCE, state.run + 1 if on_time else 0
        else:
            state.patience, state.run = state.patience - 1, 0
        predict_next(tables, state)
    return count


@shared_step
def _refine(link: Link, place: Place, reading: SyncReading) -> tuple[Place, SyncReading]:
    """DC and image bias the timing, and that biases them, so a large change takes a few rounds."""
    place, reading = settle_place(link, place, reading)
    if is_trim_due(link, reading):
        for _ in range(3):
            if not update_trims(link, place):
                break
            place, reading = settle_place(link, place, read_words(link, place))
    if not link.tables.shaped and abs(place.delay) > 0.02:
        reading = adapt_equaliser(link, place, reading)
    return place, reading


@step
def _look_back(link: Link, bursts: np.ndarray, facts: np.ndarray, count: int) -> int:
    """Emit the faded bursts that came just before a new lock."""
    tables, state = link.tables, link.state
    delay = due_place(tables, state).delay
    for blocks in range(tables.lookback, 0, -1):
        drift = clip_to(blocks * state.drift, 1.0)
        place = place_at(state.start - blocks * tables.block_length, delay - drift, state.offset)
        if place.start >= state.free and is_faded_burst(link, place, read_words(link, place)):
            _emit(link, place, bursts[count], facts[count])
            count += 1
    return count


@shared_step
def _emit(link: Link, place: Place, burst: np.ndarray, facts: Record) -> None:
    state, length = link.state, link.tables.burst_length
    extract_symbols(link, place, state.drift, 0, length, HEARD, burst)
    facts.start, facts.delay, facts.offset = state.first_symbol + place.start, place.delay, place.offset
    facts.drift = state.drift
    inspect_burst(link, place, burst, facts)
    state.cursor = state.free = place.start + length - 2
