"""Compiled: from samples to the symbols of a burst, at a given timing and carrier offset.

It removes DC and image, derotates, and applies a polyphase matched filter at each symbol's own time. Bare
symbols pass a fractional-delay equaliser instead.
"""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks.phy.air.equalisers import DELAY_STEPS, TAPS
from streamblocks.phy.air.tables import Receiver
from streamblocks.phy.receiver.polyphase import filter_at

TINY = 1e-300  # keeps silence from dividing by zero

RECEIVED, CONJUGATE, CONSTANT = range(3)
"""What to take the symbols of: the samples less DC and image, their conjugates, or ones."""

_SIGNIFICANCE = 9.0  # DC and image are removed from 3 deviations on, so that their absence costs nothing


class Alignment(NamedTuple):
    """A burst begins at symbol start + delay, with this carrier offset in cycles per symbol."""

    start: int
    delay: float
    offset: float


@step
def squared_magnitude(value: complex) -> float:
    return np.float64(value.real) ** 2 + np.float64(value.imag) ** 2


@step
def clip_to(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@step
def wrapped(value: float, period: float) -> float:
    return value - period * math.floor(value / period + 0.5)


@step
def normalised(start: int, delay: float, offset: float) -> Alignment:
    """With a delay from -1/2 to 1/2."""
    whole = math.floor(delay + 0.5)
    return Alignment(start + whole, delay - whole, offset)


@step
def if_significant(value: complex, variance: float) -> complex:
    return value if squared_magnitude(value) > _SIGNIFICANCE * variance else 0j


@shared_step
def extract_symbols(
    rx: Receiver, alignment: Alignment, drift: float, skip: int, length: int, source: int, out: np.ndarray
) -> None:
    """`length` of the burst's symbols from `skip` on, into the rows of `out`. Its middle keeps its phase.

    The carrier offset is undone before the filter, which would otherwise not match the pulse.
    """
    samples, tables, scratch, state = rx
    sampling, middle = tables.samples_per_symbol, tables.sync_length + (tables.pilot_length - 1) / 2
    if tables.shaped:
        bank, spacing = tables.matched, sampling * (1 + drift / tables.block_length)
        centre = (state.first_symbol + alignment.start + alignment.delay + middle) * sampling
        position = centre + (skip - middle) * spacing - (bank.shape[1] // 2 - 1)
        taps = bank.shape[1]
    else:
        bank, spacing, taps = scratch.taps, 1.0, TAPS if alignment.delay else 1
        centre = state.first_symbol + alignment.start + middle
        position = centre + skip - middle - taps // 2
        if alignment.delay:
            _interpolate(tables.equalisers[state.equaliser], alignment.delay, bank[0])
    first, count = math.floor(position), int((length - 1) * spacing) + taps + 2 * tables.shaped
    at, rotation = first - state.first_sample, -2 * math.pi * alignment.offset / sampling
    if rotation != state.ramp_rotation or count > state.ramp_length:
        _fill_ramp(rotation, count, scratch.ramp)
        state.ramp_rotation, state.ramp_length = rotation, count
    phasor = complex(math.cos(rotation * (first - centre)), math.sin(rotation * (first - centre)))
    for row in range(len(samples)):
        if at < 0 or at + count > samples.shape[1]:  # an alignment outside the buffer
            for n in range(length):
                out[row, n] = 0
            continue
        impairment = scratch.impairments[row]
        dc, image = (
            if_significant(impairment.dc, impairment.dc_var),
            if_significant(impairment.image, impairment.image_var),
        )
        mix = (phasor, -image * phasor, -dc * phasor)
        if source != RECEIVED:
            mix = (0j, phasor, 0j) if source == CONJUGATE else (0j, 0j, phasor)
        _derotate(samples[row, at : at + count], mix, scratch.ramp, scratch.parts)
        if taps > 1:
            filter_at(scratch.parts, bank, position - first, spacing, out[row, :length])
        else:
            for n in range(count):
                out[row, n] = complex(scratch.parts[0, n], scratch.parts[1, n])


@step
def _interpolate(equalisers: np.ndarray, delay: float, taps: np.ndarray) -> None:
    position = (delay + 0.5) * DELAY_STEPS
    below = min(int(position), DELAY_STEPS - 1)
    for k in range(TAPS):
        low, high = equalisers[below, k], equalisers[below + 1, k]
        taps[k] = low + (position - below) * (high - low)


@kernel
def _fill_ramp(rotation: float, count: int, ramp: np.ndarray) -> None:
    """exp(j turn n), by doubling: that vectorises, and its rounding errors do not add up along n."""
    ramp[0, 0], ramp[1, 0] = 1, 0
    done, onward = 1, complex(math.cos(rotation), math.sin(rotation))
    while done < count:
        real, imag = np.float32(onward.real), np.float32(onward.imag)
        cosines, sines, later_cosines, later_sines = ramp[0], ramp[1], ramp[0, done:], ramp[1, done:]
        for n in range(min(done, count - done)):
            cosine, sine = cosines[n], sines[n]
            later_cosines[n], later_sines[n] = cosine * real - sine * imag, cosine * imag + sine * real
        done, onward = 2 * done, onward * onward


@kernel
def _derotate(
    samples: np.ndarray, mix: tuple[complex, complex, complex], ramp: np.ndarray, parts: np.ndarray
) -> None:
    """(a x + b conj(x) + c) ramp, for the mix (a, b, c)."""
    a, b, c = mix
    of_real, of_imag, constant = np.complex64(a + b), np.complex64(1j * (a - b)), np.complex64(c)
    for n in range(len(samples)):
        x = samples[n]
        real = of_real.real * x.real + of_imag.real * x.imag + constant.real
        imag = of_real.imag * x.real + of_imag.imag * x.imag + constant.imag
        parts[0, n] = real * ramp[0, n] - imag * ramp[1, n]
        parts[1, n] = real * ramp[1, n] + imag * ramp[0, n]
