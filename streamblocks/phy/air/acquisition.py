"""Compiled: finds a burst without knowing where it is due, at any carrier offset."""

import math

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


@shared_step
def search_ahead(receiver: Receiver, horizon: int, last: int, locked: bool) -> tuple[int, Alignment]:
    """The first burst with clear sync words from the cursor to `horizon`, to the nearest half symbol.

    `last` is the last start whose burst is in the buffer. A `locked` link is searched only at its own offset.
    """
    tables, state = receiver.tables, receiver.state
    offset = state.offset if locked else 0.0
    while state.cursor <= horizon:
        starts = min(SEARCH_STRIDE, horizon + 1 - state.cursor)
        _fetch(receiver, offset, starts)
        first = _first_match(receiver, starts, locked)
        state.cursor += first
        if first < starts:
            if state.cursor + tables.sync_length > last:
                return UNDECIDED, Alignment(0, 0.0, 0.0)
            return FOUND, _best_match(receiver, offset)
    return NOTHING, Alignment(0, 0.0, 0.0)


@step
def _fetch(receiver: Receiver, offset: float, starts: int) -> None:
    length = starts - 1 + 2 * receiver.tables.sync_length + receiver.tables.pilot_length
    extract_symbols(
        receiver,
        Alignment(receiver.state.cursor, 0.0, offset),
        0.0,
        0,
        length,
        RECEIVED,
        receiver.scratch.symbols,
    )


@step
def _first_match(receiver: Receiver, starts: int, locked: bool) -> int:
    """Running sums show cheaply where the stream repeats itself, whatever its carrier offset."""
    tables, symbols = receiver.tables, receiver.scratch.symbols
    size, spacing = tables.sync_length, tables.sync_length + tables.pilot_length
    repeat, energy = _pairs(symbols, 0, size - 1, spacing)
    for start in range(starts):
        entering, entering_energy = _pairs(symbols, start + size - 1, start + size, spacing)
        repeat, energy = repeat + entering, energy + entering_energy
        if squared_magnitude(repeat) > (tables.min_repetition * energy) ** 2:
            wide = not locked and squared_magnitude(repeat) > (tables.wide_repetition * energy) ** 2
            for template in (WORD, HALF_LATE):
                if _match(receiver, start, template, wide, tables.min_match)[0] >= tables.min_match:
                    return start
        leaving, leaving_energy = _pairs(symbols, start, start + 1, spacing)
        repeat, energy = repeat - leaving, energy - leaving_energy
    return starts


@step
def _pairs(symbols: np.ndarray, first: int, stop: int, spacing: int) -> tuple[complex, float]:
    """The correlation of these symbols with those `spacing` later, and the mean of the two energies."""
    repeat, energy = 0j, 0.0
    for row in range(len(symbols)):
        for n in range(first, stop):
            early, late = symbols[row, np.uintp(n)], symbols[row, np.uintp(n + spacing)]
            repeat += np.complex128(early).conjugate() * late
            energy += squared_magnitude(early) + squared_magnitude(late)
    return repeat, energy / 2


@step
def _best_match(receiver: Receiver, offset: float) -> Alignment:
    """The first match may be part of a word at another offset. The whole word is where most repeats."""
    size, symbols = receiver.tables.sync_length, receiver.scratch.symbols
    _fetch(receiver, offset, size + 1)
    most, peak = 0.0, 1
    for start in range(1, size):
        repeat, energy = _pairs(symbols, start, start + size, size + receiver.tables.pilot_length)
        repetition = squared_magnitude(repeat) / (energy**2 + TINY)
        if repetition > most:
            most, peak = repetition, start
    best, alignment = 0.0, Alignment(receiver.state.cursor, 0.0, offset)
    for start in range(peak + 2):
        if start < 2 or start >= peak - 1:
            for template in (WORD, HALF_LATE):
                match, further = _match(receiver, start, template, True, best)
                if match > best:
                    delay = 0.5 * (template == HALF_LATE)
                    best, alignment = (
                        match,
                        normalised(receiver.state.cursor + start, delay, offset + further),
                    )
    return alignment


@shared_step
def _match(receiver: Receiver, start: int, template: int, wide: bool, least: float) -> tuple[float, float]:
    """The share of the worse word that fits, at the best offset, and that offset. 0 if under `least`."""
    tables, matches = receiver.tables, receiver.scratch.matches
    zero = matches.shape[1] // 2
    low, high = (0, 2 * zero + 1) if wide else (zero - 1, zero + 2)
    best, chosen = 0.0, zero
    for word in range(2):
        first = start + word * (tables.sync_length + tables.pilot_length)
        fitting = matches[word, low:high]
        _spectrum(
            receiver.scratch.symbols,
            first,
            tables.templates[template],
            tables.tones,
            low,
            receiver.scratch.spectrum,
            fitting,
        )
        best = 0.0
        for index in range(low, high):
            worse = np.float64(min(matches[0, index], matches[word, index]))
            if worse > best:
                best, chosen = worse, index
        if best < least:
            return 0.0, 0.0
    return best, (chosen - zero) * tables.offset_step


@kernel
def _spectrum(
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
