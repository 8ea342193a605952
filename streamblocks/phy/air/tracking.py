"""Compiled: Kalman filters that follow the symbol timing and the carrier offset from burst to burst.

The timing has two states, delay and drift, with delay' = delay + drift. The carrier has two scalar filters:
the fine offset is precise but known only modulo 1 / (N + L), and the coarse one picks the multiple. A filter
restarts from the measurement when its innovation fails a gate, as after lost samples.
"""

import math
from typing import TypeVar

from streamblocks._jit.compilation import shared_step, step
from streamblocks.phy.air.symbols import Alignment, clip_to, normalised, squared_magnitude, wrapped
from streamblocks.phy.air.sync_words import SyncMeasurement
from streamblocks.phy.air.tables import Record, SyncTables

Number = TypeVar("Number", float, complex)

_CLOCK_ERROR = 2e-4  # deviation of the sample clock before anything is measured
_INNOVATION_GATE = 25.0  # in variances: 5 deviations
_SIGNIFICANCE = 12.0  # in variances: a delay, or an offset beyond the fine one, counts from 3.5 deviations
_LEAST_DELAY, _EVIDENT_DELAY = 1e-4, 0.05  # symbols; one under the first never counts, over the second always
_EQUALISER_BIAS = 0.02  # of the delay, as the equaliser only nearly fits the pulse
# Process noise: the deviations by which clocks and oscillators may wander in one block.
_DELAY_WANDER, _DRIFT_WANDER = 5e-4, 5e-5  # symbols
_FINE_WANDER, _COARSE_WANDER = 1e-6, 1e-5  # cycles per symbol


@step
def predicted_alignment(tables: SyncTables, state: Record) -> Alignment:
    """For bare symbols, a delay that cannot be told from zero is taken as zero, which needs no equaliser."""
    threshold = min(max(_SIGNIFICANCE * state.delay_var, _LEAST_DELAY**2), _EVIDENT_DELAY**2)
    unclear = not tables.shaped and state.delay**2 < threshold
    return Alignment(state.start, 0.0 if unclear else state.delay, state.offset)


@shared_step
def track_timing(
    tables: SyncTables, state: Record, alignment: Alignment, measured: SyncMeasurement, on_time: bool
) -> None:
    bias = 0.0 if tables.shaped else _EQUALISER_BIAS * alignment.delay
    variance = measured.variance / tables.delay_slope**2 + bias**2
    innovation = alignment.start - state.start + alignment.delay + measured.delay - state.delay
    total = state.delay_var + variance
    if on_time and innovation**2 < _INNOVATION_GATE * total:
        state.delay += innovation * state.delay_var / total
        state.drift = clip_to(state.drift + innovation * state.cross_var / total, 1.0)
        state.drift_var -= state.cross_var**2 / total
        state.cross_var *= variance / total
        state.delay_var *= variance / total
    else:
        state.start, state.delay = alignment.start, alignment.delay + measured.delay
        state.delay_var, state.cross_var = variance, 0.0
        state.drift_var = (_CLOCK_ERROR * tables.block_length) ** 2
    state.start, state.delay, _ = normalised(state.start, state.delay, 0.0)


@shared_step
def track_carrier(tables: SyncTables, state: Record, alignment: Alignment, measured: SyncMeasurement) -> None:
    alias = 1 / (tables.sync_length + tables.pilot_length)
    innovation = wrapped(alignment.offset + measured.fine - state.fine, alias)
    change, state.fine_var = kalman_update(
        innovation, state.fine_var, measured.variance * (alias / math.pi) ** 2
    )
    state.fine = wrapped(state.fine + change, alias)
    innovation = alignment.offset + measured.coarse - state.coarse
    change, state.coarse_var = kalman_update(
        innovation, state.coarse_var, measured.variance / tables.frequency_slope**2
    )
    state.coarse = clip_to(state.coarse + change, 1.0)
    state.offset = state.fine
    if (state.coarse - state.fine) ** 2 > _SIGNIFICANCE * state.coarse_var:
        state.offset = state.coarse + wrapped(state.fine - state.coarse, alias)


@step
def kalman_update(innovation: Number, variance: float, measured_variance: float) -> tuple[Number, float]:
    """A scalar Kalman update: the step to take, and the variance after it."""
    total = variance + measured_variance
    share = 1 - measured_variance / total if squared_magnitude(innovation) < _INNOVATION_GATE * total else 1.0
    return share * innovation, share * measured_variance


@step
def predict_next(tables: SyncTables, state: Record) -> None:
    """The prediction step, over one block."""
    state.start, state.delay, _ = normalised(
        state.start + tables.block_length, state.delay + state.drift, 0.0
    )
    state.delay_var += 2 * state.cross_var + state.drift_var + _DELAY_WANDER**2
    state.cross_var += state.drift_var
    state.drift_var += _DRIFT_WANDER**2
    state.fine_var += _FINE_WANDER**2
    state.coarse_var += _COARSE_WANDER**2
