"""The synchroniser's compiled inner loop.

The sync words leave from one antenna, so they fade on their own while the pilots stay strong. Bursts with
clear sync words are found anywhere, and set the timing and the carrier offset. Where a burst is due by that
timing, weaker evidence is enough. Every test is a ratio, so the gain does not matter.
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

_FLYWHEEL_BLOCKS = 16
_LOCKED_AFTER = 4  # after this many bursts on time, the data between bursts is no longer searched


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
    receiver = Receiver(samples, tables, scratch, state)
    symbols = int((state.first_sample + samples.shape[1]) / tables.samples_per_symbol) - state.first_symbol
    last = symbols - tables.margin - tables.burst_length
    count = 0
    while count + tables.lookback < len(bursts):
        alignment = predicted_alignment(tables, state)
        detected, locked = False, state.on_time_run >= _LOCKED_AFTER and state.alias_llr >= DECISIVE_LLR
        if locked:
            if alignment.start > last:
                break
            measured = measure_words(receiver, alignment)
            detected = measured.match >= tables.min_match
        if not detected:
            horizon = state.start + tables.sync_length
            outcome, found = search_ahead(
                receiver, min(last, horizon) if state.flywheel else last, last, locked
            )
            if outcome == FOUND:
                detected, alignment = resolve_alias(receiver, found, last)
                if not detected:
                    break
                state.cursor += 1
            elif outcome == UNDECIDED or not state.flywheel or horizon > last:
                break
            measured = measure_words(receiver, alignment)
        if detected:
            alignment, measured = _refine(receiver, alignment, measured)
            if not is_measurable(tables, measured):
                state.on_time_run = 0
                continue
        on_time = (
            state.flywheel > 0 and abs(alignment.start - state.start + alignment.delay - state.delay) < 0.75
        )
        if detected or is_faded_burst(receiver, alignment, measured):
            if is_measurable(tables, measured):
                track_timing(tables, state, alignment, measured, on_time)
                track_carrier(tables, state, alignment, measured)
            if not on_time:
                count = _look_back(receiver, bursts, stats, count)
            _emit(receiver, predicted_alignment(tables, state), bursts[count], stats[count])
            count += 1
            state.flywheel, state.on_time_run = _FLYWHEEL_BLOCKS, state.on_time_run + 1 if on_time else 0
        else:
            state.flywheel, state.on_time_run = state.flywheel - 1, 0
        predict_next(tables, state)
    return count


@shared_step
def _refine(
    receiver: Receiver, alignment: Alignment, measured: SyncMeasurement
) -> tuple[Alignment, SyncMeasurement]:
    """DC and image bias the timing, and that biases them, so a large change takes a few rounds."""
    alignment, measured = refine_alignment(receiver, alignment, measured)
    if is_dc_image_due(receiver, measured):
        for _ in range(3):
            if not update_dc_image(receiver, alignment):
                break
            alignment, measured = refine_alignment(receiver, alignment, measure_words(receiver, alignment))
    if not receiver.tables.shaped and abs(alignment.delay) > 0.02:
        measured = adapt_equaliser(receiver, alignment, measured)
    return alignment, measured


@step
def _look_back(receiver: Receiver, bursts: np.ndarray, stats: np.ndarray, count: int) -> int:
    """Emit the faded bursts that came just before a new lock."""
    tables, state = receiver.tables, receiver.state
    delay = predicted_alignment(tables, state).delay
    for blocks in range(tables.lookback, 0, -1):
        drift = clip_to(blocks * state.drift, 1.0)
        alignment = normalised(state.start - blocks * tables.block_length, delay - drift, state.offset)
        if alignment.start >= state.free and is_faded_burst(
            receiver, alignment, measure_words(receiver, alignment)
        ):
            _emit(receiver, alignment, bursts[count], stats[count])
            count += 1
    return count


@shared_step
def _emit(receiver: Receiver, alignment: Alignment, burst: np.ndarray, stats: Record) -> None:
    state, length = receiver.state, receiver.tables.burst_length
    extract_symbols(receiver, alignment, state.drift, 0, length, RECEIVED, burst)
    stats.start, stats.delay, stats.offset = (
        state.first_symbol + alignment.start,
        alignment.delay,
        alignment.offset,
    )
    stats.drift = state.drift
    measure_distortion(receiver, alignment, burst, stats)
    state.cursor = state.free = alignment.start + length - 2
