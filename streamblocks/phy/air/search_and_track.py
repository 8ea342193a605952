"""Compiled: the synchroniser's main loop, a state machine of acquisition, tracking and flywheel.

Bursts with clear sync words are acquired anywhere, and set the timing and the carrier offset. Once locked, it
filters only where a burst is due. The sync words leave from one antenna, so they fade on their own while the
pilots stay strong. The flywheel therefore keeps the timing through a fade, and accepts weaker evidence where
a burst is due. Every test is a ratio, so the gain does not matter.
"""

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks.phy.air.acquisition import FOUND, UNDECIDED, search_ahead
from streamblocks.phy.air.aliases import resolve_alias
from streamblocks.phy.air.dc_and_image import is_dc_image_due, update_dc_image
from streamblocks.phy.air.distortion import measure_distortion
from streamblocks.phy.air.symbols import RECEIVED, Alignment, clip_to, extract_symbols, normalised
from streamblocks.phy.air.sync_words import (
    SyncMeasurement,
    adapt_equaliser,
    is_faded_burst,
    is_measurable,
    measure_words,
    refine_alignment,
)
from streamblocks.phy.air.tables import DECISIVE_LLR, Receiver, Record, SyncScratch, SyncTables
from streamblocks.phy.air.tracking import predict_next, predicted_alignment, track_carrier, track_timing

_FLYWHEEL_BLOCKS = 16  # without a burst, after which the lock is lost
_LOCKED_AFTER = 4  # after this many bursts on time, the data between bursts is no longer searched
_ON_TIME = 0.75  # symbols from the predicted start; the nearest alias lies a whole one away
_REFINEMENTS = 3  # rounds of DC and image against timing
_NEGLIGIBLE_DELAY = 0.02  # symbols, up to which all equalisers do alike
_OVERLAP = 2  # symbols by which the next burst may seem to start before this one's end


@kernel
def find_bursts(
    samples: np.ndarray,
    tables: SyncTables,
    scratch: SyncScratch,
    states: np.ndarray,
    bursts: np.ndarray,
    stats: np.ndarray,
) -> int:
    """Fill `bursts` (bursts, Nr, burst length) and their `stats`, and return the count."""
    state = states[0]
    rx = Receiver(samples, tables, scratch, state)
    symbols = int((state.first_sample + samples.shape[1]) / tables.samples_per_symbol) - state.first_symbol
    last = symbols - tables.margin - tables.burst_length
    count = 0
    while count + tables.lookback < len(bursts):
        alignment = predicted_alignment(tables, state)
        detected, locked = False, state.on_time_run >= _LOCKED_AFTER and state.alias_llr >= DECISIVE_LLR
        if locked:
            if alignment.start > last:
                break
            measured = measure_words(rx, alignment)
            detected = measured.match >= tables.min_match
        if not detected:
            horizon = state.start + tables.sync_length
            outcome, found = search_ahead(rx, min(last, horizon) if state.flywheel else last, last, locked)
            if outcome == FOUND:
                detected, alignment = resolve_alias(rx, found, last)
                if not detected:
                    break
                state.cursor += 1
            elif outcome == UNDECIDED or not state.flywheel or horizon > last:
                break
            measured = measure_words(rx, alignment)
        if detected:
            alignment, measured = _refine(rx, alignment, measured)
            if not is_measurable(tables, measured):
                state.on_time_run = 0
                continue
        on_time = (
            state.flywheel > 0
            and abs(alignment.start - state.start + alignment.delay - state.delay) < _ON_TIME
        )
        if detected or is_faded_burst(rx, alignment, measured):
            if is_measurable(tables, measured):
                track_timing(tables, state, alignment, measured, on_time)
                track_carrier(tables, state, alignment, measured)
            if not on_time:
                count = _look_back(rx, bursts, stats, count)
            _emit(rx, predicted_alignment(tables, state), bursts[count], stats[count])
            count += 1
            state.flywheel, state.on_time_run = _FLYWHEEL_BLOCKS, state.on_time_run + 1 if on_time else 0
        else:
            state.flywheel, state.on_time_run = state.flywheel - 1, 0
        predict_next(tables, state)
    return count


@shared_step
def _refine(
    rx: Receiver, alignment: Alignment, measured: SyncMeasurement
) -> tuple[Alignment, SyncMeasurement]:
    """DC and image bias the timing, and that biases them, so a large change takes a few rounds."""
    alignment, measured = refine_alignment(rx, alignment, measured)
    if is_dc_image_due(rx, measured):
        for _ in range(_REFINEMENTS):
            if not update_dc_image(rx, alignment):
                break
            alignment, measured = refine_alignment(rx, alignment, measure_words(rx, alignment))
    if not rx.tables.shaped and abs(alignment.delay) > _NEGLIGIBLE_DELAY:
        measured = adapt_equaliser(rx, alignment, measured)
    return alignment, measured


@step
def _look_back(rx: Receiver, bursts: np.ndarray, stats: np.ndarray, count: int) -> int:
    """Emit the faded bursts that came just before a new lock."""
    tables, state = rx.tables, rx.state
    delay = predicted_alignment(tables, state).delay
    for blocks in range(tables.lookback, 0, -1):
        drift = clip_to(blocks * state.drift, 1.0)
        alignment = normalised(state.start - blocks * tables.block_length, delay - drift, state.offset)
        if alignment.start >= state.free and is_faded_burst(rx, alignment, measure_words(rx, alignment)):
            _emit(rx, alignment, bursts[count], stats[count])
            count += 1
    return count


@shared_step
def _emit(rx: Receiver, alignment: Alignment, burst: np.ndarray, stats: Record) -> None:
    state, length = rx.state, rx.tables.burst_length
    extract_symbols(rx, alignment, state.drift, 0, length, RECEIVED, burst)
    stats.start, stats.delay = state.first_symbol + alignment.start, alignment.delay
    stats.offset, stats.drift = alignment.offset, state.drift
    measure_distortion(rx, alignment, burst, stats)
    state.cursor = state.free = alignment.start + length - _OVERLAP
