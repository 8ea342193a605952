"""Compiled: follows the sample clock and the carrier from burst to burst."""

import math

from streamblocks._jit.compilation import kernel
from streamblocks.phy.air.sync_words import Place, Reading, clip_to, place_at
from streamblocks.phy.air.tables import State, Tables

_CLOCK_ERROR = 2e-4  # deviation of the sample clock before anything is measured
_JUMP = 25.0  # a surprise of 5 deviations restarts a filter


@kernel
def due_place(state: State) -> Place:
    """A delay that cannot be told from zero is taken as zero, which needs no equaliser."""
    unclear = state.delay**2 < min(max(12 * state.delay_var, 1e-8), 0.05**2)
    return Place(state.start, 0.0 if unclear else state.delay, state.offset)


@kernel
def track_timing(tables: Tables, state: State, place: Place, reading: Reading, on_time: bool) -> None:
    # An equaliser that only nearly fits the pulse biases the reading, more so at larger delays.
    variance = reading.doubt / tables.delay_slope**2 + (0.02 * place.delay) ** 2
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


@kernel
def track_carrier(tables: Tables, state: State, place: Place, reading: Reading) -> None:
    alias = 1 / (tables.sync_length + tables.pilot_length)
    surprise = _wrapped(place.offset + reading.fine - state.fine, alias)
    step, state.fine_var = _filtered(surprise, state.fine_var, reading.doubt * (alias / math.pi) ** 2)
    state.fine = _wrapped(state.fine + step, alias)
    surprise = place.offset + reading.coarse - state.coarse
    step, state.coarse_var = _filtered(surprise, state.coarse_var, reading.doubt / tables.frequency_slope**2)
    state.coarse = clip_to(state.coarse + step, 1.5 / tables.sync_length)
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
def predict_next(tables: Tables, state: State) -> None:
    """Move on one block. The added variances say how far clocks and oscillators may wander in it."""
    state.start, state.delay, _ = place_at(state.start + tables.block_length, state.delay + state.drift, 0.0)
    state.delay_var += 2 * state.cross_var + state.drift_var + 5e-4**2
    state.cross_var += state.drift_var
    state.drift_var += 5e-5**2
    state.fine_var += 1e-6**2
    state.coarse_var += 1e-5**2
