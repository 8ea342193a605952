"""Compiled: acquires a burst at an unknown time and carrier offset.

The delayed autocorrelation |sum conj(x[n]) x[n + D]| / energy, with D the distance between the sync words,
marks candidates whatever their offset (Schmidl and Cox, 1997). Each is then correlated with the known word on
a grid of offsets. Both words must match, so one word beside data cannot pass.
"""

import math
from typing import NamedTuple

import numpy as np

from streamblocks._jit.compilation import kernel, shared_step, step
from streamblocks.phy.air.symbols import (
    RECEIVED,
    TINY,
    Alignment,
    extract_symbols,
    normalised,
    squared_magnitude,
)
from streamblocks.phy.air.tables import HALF_LATE, SEARCH_STRIDE, WORD, Receiver

NOTHING, FOUND, UNDECIDED = range(3)
"""How a search ends. It is undecided when it needs samples that have not come yet."""


class Match(NamedTuple):
    share: float  # of the worse word's energy that fits the template
    offset: float  # the carrier offset at which it is largest


@shared_step
def search_ahead(rx: Receiver, horizon: int, last: int, locked: bool) -> tuple[int, Alignment]:
    """The first burst with clear sync words from the cursor to `horizon`, to the nearest half symbol.

    `last` is the last start whose burst is in the buffer. A `locked` link is searched only at its own offset.
    """
    tables, state = rx.tables, rx.state
    offset = state.offset if locked else 0.0
    while state.cursor <= horizon:
        starts = min(SEARCH_STRIDE, horizon + 1 - state.cursor)
        _filter_ahead(rx, offset, starts)
        first = _first_match(rx, starts, locked)
        state.cursor += first
        if first < starts:
            if state.cursor + tables.sync_length > last:
                return UNDECIDED, Alignment(0, 0.0, 0.0)
            return FOUND, _best_match(rx, offset)
    return NOTHING, Alignment(0, 0.0, 0.0)


@step
def _filter_ahead(rx: Receiver, offset: float, starts: int) -> None:
    length = starts - 1 + 2 * rx.tables.sync_length + rx.tables.pilot_length
    extract_symbols(rx, Alignment(rx.state.cursor, 0.0, offset), 0.0, 0, length, RECEIVED, rx.scratch.symbols)


@step
def _first_match(rx: Receiver, starts: int, locked: bool) -> int:
    """Running sums show cheaply where the stream repeats itself, whatever its carrier offset."""
    tables, symbols = rx.tables, rx.scratch.symbols
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    correlation, energy = _autocorrelation(symbols, 0, size - 1, spacing)
    for start in range(starts):
        entering, entering_energy = _autocorrelation(symbols, start + size - 1, start + size, spacing)
        correlation, energy = correlation + entering, energy + entering_energy
        if squared_magnitude(correlation) > (tables.min_repetition * energy) ** 2:
            wide = not locked and squared_magnitude(correlation) > (tables.wide_repetition * energy) ** 2
            for template in (WORD, HALF_LATE):
                if _match(rx, start, template, wide, tables.min_match).share >= tables.min_match:
                    return start
        leaving, leaving_energy = _autocorrelation(symbols, start, start + 1, spacing)
        correlation, energy = correlation - leaving, energy - leaving_energy
    return starts


@step
def _autocorrelation(symbols: np.ndarray, first: int, stop: int, spacing: int) -> tuple[complex, float]:
    """The correlation of these symbols with those `spacing` later, and the mean of the two energies."""
    correlation, energy = 0j, 0.0
    for row in range(len(symbols)):
        for n in range(first, stop):
            early, late = symbols[row, np.uintp(n)], symbols[row, np.uintp(n + spacing)]
            correlation += np.complex128(early).conjugate() * late
            energy += squared_magnitude(early) + squared_magnitude(late)
    return correlation, energy / 2


@step
def _best_match(rx: Receiver, offset: float) -> Alignment:
    """The first match may be part of a word at another offset. The whole word is where most repeats."""
    size, symbols = rx.tables.sync_length, rx.scratch.symbols
    _filter_ahead(rx, offset, size + 1)
    most, peak = 0.0, 1
    for start in range(1, size):
        correlation, energy = _autocorrelation(symbols, start, start + size, size + rx.tables.pilot_length)
        repetition = squared_magnitude(correlation) / (energy**2 + TINY)
        if repetition > most:
            most, peak = repetition, start
    best, alignment = 0.0, Alignment(rx.state.cursor, 0.0, offset)
    for start in range(peak + 2):
        if start < 2 or start >= peak - 1:
            for template in (WORD, HALF_LATE):
                match, further = _match(rx, start, template, True, best)
                if match > best:
                    delay = 0.5 * (template == HALF_LATE)
                    best = match
                    alignment = normalised(rx.state.cursor + start, delay, offset + further)
    return alignment


@shared_step
def _match(rx: Receiver, start: int, template: int, wide: bool, least: float) -> Match:
    """Over all offsets if `wide`, else near zero. A share under `least` is given as 0."""
    tables, matches = rx.tables, rx.scratch.matches
    zero = matches.shape[1] // 2
    low, high = (0, 2 * zero + 1) if wide else (zero - 1, zero + 2)
    best, chosen = 0.0, zero
    for word in range(2):
        first = start + word * (tables.sync_length + tables.pilot_length)
        fitting = matches[word, low:high]
        _correlate_by_offset(
            rx.scratch.symbols,
            first,
            tables.templates[template],
            tables.tones,
            low,
            rx.scratch.spectrum,
            fitting,
        )
        best = 0.0
        for index in range(low, high):
            worse = np.float64(min(matches[0, index], matches[word, index]))
            if worse > best:
                best, chosen = worse, index
        if best < least:
            return Match(0.0, 0.0)
    return Match(best, (chosen - zero) * tables.offset_step)


@kernel
def _correlate_by_offset(
    symbols: np.ndarray,
    first: int,
    template: np.ndarray,
    tones: np.ndarray,
    low: int,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """The share of one word's energy that fits the template, at each offset from index `low` on."""
    energy = TINY
    for row in range(len(symbols)):
        for n in range(len(template)):
            energy += squared_magnitude(symbols[row, np.uintp(first + n)])
    scale = 1 / math.sqrt(energy)  # single precision then holds any gain
    for k in range(len(out)):
        out[k] = 0
    for row in range(len(symbols)):
        for k in range(len(out)):
            sums[0, k] = sums[1, k] = 0
        for n in range(len(template)):
            value = np.complex64(template[n] * symbols[row, np.uintp(first + n)] * scale)
            for k in range(len(out)):
                cosine, sine = tones[0, n, np.uintp(low + k)], tones[1, n, np.uintp(low + k)]
                sums[0, k] += value.real * cosine + value.imag * sine
                sums[1, k] += value.imag * cosine - value.real * sine
        for k in range(len(out)):
            out[k] += sums[0, k] * sums[0, k] + sums[1, k] * sums[1, k]
