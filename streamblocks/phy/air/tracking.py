"""Compiled: follows the sample clock and the carrier from burst to burst."""

import math
from typing import TypeVar

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import Place, clip_to, place_at, squared_magnitude, wrapped
from streamblocks.phy.air.sync_words import SyncReading
from streamblocks.phy.air.tables import Record, SyncTables

Number = TypeVar("Number", float, complex)

_CLOCK_ERROR = 2e-4  # deviation of the sample clock before anything is measured
_JUMP = 25.0  # a surprise of 5 deviations restarts a filter


@step
def due_place(tables: SyncTables, state: Record) -> Place:
    """For bare symbols, a delay that cannot be told from zero is taken as zero, which needs no equaliser."""
    unclear = not tables.shaped and state.delay**2 < min(max(12 * state.delay_var, 1e-8), 0.05**2)
    return Place(state.start, 0.0 if unclear else state.delay, state.offset)


@shared_step
def track_timing(
    tables: SyncTables, state: Record, place: Place, reading: SyncReading, on_time: bool
) -> None:
    # An equaliser that only nearly fits the pulse biases the reading, more so at larger delays.
    variance = reading.doubt / tables.delay_slope**2 + (0.0 if tables.shaped else 0.02 * place.delay) ** 2
    surprise = place.start - state.start + place.delay + reading.delay - state.delay
    total = state.delay_var + variance
    if on_time and surprise**2 < _JUMP * total:
        state.delay += surprise * state.delay_var / total
        state.drift = clip_to(state.drift + surprise * state.cross_var / total, 1.0)
        state.drift_var -= state.cross_var**2 / total
        state.cross_var *= variance / total
        state.delay_var *= variance / total
    else:
        state.start, state.delay = place.start, place.delay + reading.delay
        state.delay_var, state.cross_var = variance, 0.0
        state.drift_var = (_CLOCK_ERROR * tables.block_length) ** 2
    state.start, state.delay, _ = place_at(state.start, state.delay, 0.0)


@shared_step
def track_carrier(tables: SyncTables, state: Record, place: Place, reading: SyncReading) -> None:
    alias = 1 / (tables.sync_length + tables.pilot_length)
    surprise = wrapped(place.offset + reading.fine - state.fine, alias)
    change, state.fine_var = filtered(surprise, state.fine_var, reading.doubt * (alias / math.pi) ** 2)
    state.fine = wrapped(state.fine + change, alias)
    surprise = place.offset + reading.coarse - state.coarse
    change, state.coarse_var = filtered(surprise, state.coarse_var, reading.doubt / tables.frequency_slope**2)
    state.coarse = clip_to(state.coarse + change, 1.0)
    state.offset = state.fine
    if (state.coarse - state.fine) ** 2 > 12 * state.coarse_var:
        state.offset = state.coarse + wrapped(state.fine - state.coarse, alias)


@step
def filtered(surprise: Number, variance: float, reading_variance: float) -> tuple[Number, float]:
    """A scalar Kalman update: the step to take, and the variance after it."""
    total = variance + reading_variance
    share = 1 - reading_variance / total if squared_magnitude(surprise) < _JUMP * total else 1.0
    return share * surprise, share * reading_variance


@step
def predict_next(tables: SyncTables, state: Record) -> None:
    """Move on one block. The added variances say how far clocks and oscillators may wander in it."""
    state.start, state.delay, _ = place_at(state.start + tables.block_length, state.delay + state.drift, 0.0)
    state.delay_var += 2 * state.cross_var + state.drift_var + 5e-4**2
    state.cross_var += state.drift_var
    state.drift_var += 5e-5**2
    state.fine_var += 1e-6**2
    state.coarse_var += 1e-5**2
