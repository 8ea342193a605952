"""Symbol timing and fractional carrier offset from the cyclic prefixes (van de Beek et al., 1997).

The sum of x[n + N] conj(x[n]) over a prefix peaks where a symbol starts, and its phase is 2 pi times the
offset in subcarriers. The sums are folded over the whole list of prefixes, whose lengths may differ, and
several peaks are kept for the pilots to decide between.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamblocks.phy.ofdm.receiver.carrier_tracking import Offset
from streamblocks.phy.ofdm.receiver.sample_buffer import spectra
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.receiver.samples import power

_MIN_SIGNIFICANCE = 8.0  # a peak's power over its noise. It only saves looking for pilots, which decide
_TONE_SHARE = 0.1  # of the highest peak, from which a constant correlation is also tried without
_MOST_PEAKS = 28  # one for each symbol of half a millisecond at 60 kHz
_SPARSE_PEAKS = 3  # of the search that assumes silence between the pilots
_MOST_WORK = 2**25  # additions, beyond which that search is left out


class PrefixStart(NamedTuple):
    """The list of prefixes may begin at sample `time`, and again after each round of it."""

    time: int
    offset: Offset
    significance: float


def possible_starts(samples: np.ndarray, signal: OfdmSignal) -> list[PrefixStart]:
    """The likeliest first. It allows both for data in all symbols and for silence between the pilots."""
    size, cycle = signal.fft_size, len(signal.prefixes)
    products = samples[0, size:] * samples[0, :-size].conj()
    for antenna in samples[1:]:
        products += antenna[size:] * antenna[:-size].conj()
    starts = _peaks(products, signal, np.arange(cycle), cycle, min(cycle, _MOST_PEAKS))
    pilot_period = _pilot_period(signal)
    sent = np.unique(signal.pilot_symbols % pilot_period)
    if len(sent) < pilot_period and len(sent) * signal.start_of(pilot_period) <= _MOST_WORK:
        starts += _peaks(products, signal, sent, pilot_period, _SPARSE_PEAKS)
    length, kept = int(signal.start_of(cycle)), list[PrefixStart]()
    for start in sorted(starts, key=lambda start: -start.significance):
        distances = (
            abs((start.time - other.time + length // 2) % length - length // 2)
            for other in kept
            if not other.offset.contradicts(start.offset)
        )
        if all(distance > min(signal.prefixes) / 4 for distance in distances):
            kept.append(start._replace(time=start.time % length))
    return kept


def symbol_spectra(
    samples: np.ndarray, signal: OfdmSignal, start: PrefixStart, symbols: np.ndarray
) -> np.ndarray:
    """(antennas, symbols, FFT size) of symbols that count from `start`; zero for those not wholly there."""
    size = signal.fft_size
    firsts = start.time + signal.start_of(symbols + 1) - size - min(signal.prefixes) // 2
    windows = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)
    inside = (firsts >= 0) & (firsts < windows.shape[1])
    return spectra(windows[:, firsts * inside] * inside[:, np.newaxis], start.offset.value)


def _pilot_period(signal: OfdmSignal) -> int:
    """The fewest symbols after which both the prefixes and the symbols with pilots come round again."""
    has_pilots = np.isin(np.arange(signal.period), signal.pilot_symbols)
    lengths = range(len(signal.prefixes), signal.period + 1, len(signal.prefixes))
    return next(n for n in lengths if not signal.period % n and (has_pilots == np.roll(has_pilots, n)).all())


def _peaks(
    products: np.ndarray, signal: OfdmSignal, symbols: np.ndarray, period: int, most: int
) -> list[PrefixStart]:
    """Adds up the prefixes of these `symbols` of every `period`, for each time at which that may begin."""
    length = int(signal.start_of(period))
    rounds = np.pad(products, (0, -len(products) % length)).reshape(-1, length)
    folded = rounds.sum(axis=0)
    spans = list(zip(signal.start_of(symbols).tolist(), signal.prefix_of(symbols).tolist(), strict=True))
    sums = _over_spans(folded.astype(complex), spans)
    noise = _over_spans(power(rounds).sum(axis=0, dtype=float), spans)
    # A tone repeats everywhere. It may be an interferer, or pilots that never change: so try it both ways.
    some = folded[:: max(length // 1024, 1)]
    tone = complex(np.median(some.real), np.median(some.imag)) * sum(prefix for _, prefix in spans)
    ways = [sums, sums - tone] if abs(tone) > _TONE_SHARE * np.abs(sums).max() else [sums]
    return [start for way in ways for start in islice(_highest(way, noise, signal.fft_size), most)]


def _highest(sums: np.ndarray, noise: np.ndarray, apart: int) -> Iterator[PrefixStart]:
    heights = np.abs(sums)
    least = heights.max() / 2
    while heights[time := int(heights.argmax())] > least:
        if (significance := float(heights[time] ** 2 / max(noise[time], 1e-300))) < _MIN_SIGNIFICANCE:
            return
        # Twice the deviation that noise explains, since echoes reach into whole prefixes.
        yield PrefixStart(
            time,
            Offset(float(np.angle(sums[time])) / math.tau, 2 / (significance * math.tau**2)),
            significance,
        )
        heights[np.arange(time - apart // 2, time + apart // 2) % len(heights)] = 0


def _over_spans(values: np.ndarray, spans: list[tuple[int, int]]) -> np.ndarray:
    """For each cyclic shift, the sum of the values in all the spans (start, length)."""
    running, count = np.cumsum(np.concatenate([[0], values, values])), len(values)
    total = np.zeros_like(values)
    for start, length in spans:
        total += running[start + length :][:count]
        total -= running[start:][:count]
    return total
