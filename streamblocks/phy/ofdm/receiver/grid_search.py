"""Finds the frame timing and the integer carrier offset of a known grid, by differential correlation.

The product Y[k + d] conj(Y[k]) of two pilots a few subcarriers apart hardly depends on the channel or the
timing. Its correlation with the same product of the sent pilots peaks at the true symbol and the true shift
in frequency. One two-dimensional FFT tries them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from streamblocks.errors import InputError
from streamblocks.phy.ofdm.receiver.plan import ReceiverPlan
from streamblocks.phy.ofdm.receiver.prefix_search import PrefixStart, possible_starts, symbol_spectra
from streamblocks.phy.ofdm.receiver.tracker import Hypothesis
from streamblocks.phy.receiver.samples import power

MAX_OFFSET = 32  # subcarriers either way
MAX_CELLS = 2**24  # of the correlation, which bounds its memory

_MOST_CANDIDATES = 36  # a Zadoff-Chu sequence on a comb of two has an alias at every second subcarrier
_MOST_TRIED = 4  # each costs a run of the tracker
_RUNNER_UP = 0.6  # the share of the best score from which a candidate is tried
_LEAST_COVERAGE = 0.1  # of the best covered timing; fewer pilots would raise their noise to a peak
_TIE_BREAK = 1.001


class _Candidate(NamedTuple):
    """The first cycle in the samples is number `cycle` of the grid, and lies `whole` subcarriers high."""

    score: float
    start: PrefixStart
    cycle: int
    whole: int
    received_products: np.ndarray


class GridSearch:
    """The grid is taken as cycles of the list of prefixes, in which only some positions have pilots."""

    def __init__(self, plan: ReceiverPlan) -> None:
        self._plan, signal = plan, plan.signal
        self._cycle_symbols = len(signal.prefixes)
        self._positions, self._cycles = (
            np.unique(signal.pilot_symbols % self._cycle_symbols),
            signal.period // self._cycle_symbols,
        )
        self._reach = min(MAX_OFFSET, (signal.fft_size - 1) // 2)
        # Two paths can cancel in the products at one distance, but then they add at twice that.
        self._lags = plan.axis.spacing, 2 * plan.axis.spacing
        self._width = scipy.fft.next_fast_len(signal.band + 2 * self._reach)
        if len(self._positions) * self._cycles * self._width > MAX_CELLS:
            raise InputError(
                f"a period of {signal.period} symbols on {signal.band} subcarriers is too long to search: "
                f"the limit is {MAX_CELLS} pairs of a timing and an offset"
            )
        self._templates: np.ndarray | None = None

    def prepare(self) -> np.ndarray:
        """The conjugate spectra of the pilots' products (lags, cycles, positions, width)."""
        if self._templates is None:
            signal = self._plan.signal
            self._products = np.zeros(
                (len(self._lags), self._cycles, len(self._positions), self._width), np.complex64
            )
            scale = max(np.abs(pilots.values).max() for pilots in signal.grid.pilots.values())
            for symbol in signal.pilot_symbols.tolist():
                pilots = signal.grid.pilots[symbol % signal.grid.symbols]
                subcarriers = signal.frequencies[pilots.subcarriers] - signal.frequencies[0]
                row = np.zeros((signal.ports, signal.band + self._lags[-1]), np.complex64)
                row[:, subcarriers] = values = pilots.values / scale
                cycle, position = (
                    symbol // self._cycle_symbols,
                    self._positions.searchsorted(symbol % self._cycle_symbols),
                )
                for products, lag in zip(self._products, self._lags, strict=True):
                    products[cycle, position, subcarriers] = np.vecdot(values.T, row[:, subcarriers + lag].T)
            self._energies = power(self._products).sum(axis=(0, 3), dtype=float)
            self._templates = scipy.fft.fft2(self._products, axes=(1, 3)).conj()
        return self._templates

    def hypotheses(self, samples: np.ndarray) -> list[Hypothesis]:
        """The likeliest first, with times that count from the start of `samples`."""
        candidates: list[_Candidate] = []
        for start in possible_starts(samples, self._plan.signal):
            candidates += self._candidates_from(start, self._received_products(samples, start))
            candidates.sort(key=lambda candidate: -candidate.score)
            candidates = [
                candidate
                for candidate in candidates[:_MOST_CANDIDATES]
                if candidate.score > _RUNNER_UP * candidates[0].score
            ]
        if len(candidates) > 1:
            candidates.sort(key=lambda candidate: -self._coherent_score(candidate))
        length = int(self._plan.signal.start_of(self._cycle_symbols))
        return [
            Hypothesis(
                self._plan,
                (cycle + 1) * length,
                start.time,
                start.offset._replace(value=start.offset.value + whole),
            )
            for _, start, cycle, whole, _ in candidates[:_MOST_TRIED]
        ]

    def _received_products(self, samples: np.ndarray, start: PrefixStart) -> np.ndarray:
        """The products (lags, cycles, positions, width), from the cycle before `start` on."""
        signal = self._plan.signal
        cycles = np.arange(-1, samples.shape[1] // signal.start_of(self._cycle_symbols) + 1)
        symbols = symbol_spectra(
            samples, signal, start, np.add.outer(cycles * self._cycle_symbols, self._positions).ravel()
        )
        bins = signal.frequencies[0] - self._reach + np.arange(self._width + self._lags[-1])
        band = symbols.take(bins, axis=2, mode="wrap").reshape(
            len(samples), len(cycles), len(self._positions), -1
        )
        lower = band[..., : self._width].conj()
        return np.array([(band[..., lag : lag + self._width] * lower).sum(axis=0) for lag in self._lags])

    def _candidates_from(self, start: PrefixStart, received_products: np.ndarray) -> Iterator[_Candidate]:
        wholes = np.arange(-self._reach, self._reach + 1)
        scores = np.zeros((self._cycles, len(wholes)))
        for products, template in zip(received_products, self.prepare(), strict=True):
            spectrum = (scipy.fft.fft2(self._folded(products), axes=(0, 2)) * template).sum(axis=1)
            scores += power(
                scipy.fft.ifft(scipy.fft.ifft(spectrum)[:, : len(wholes)], axis=0).astype(complex)
            )
        # Timings differ in how many of their pilots fall into the samples.
        present = scipy.fft.fft(self._folded(received_products[0].any(axis=2).astype(float)), axis=0)
        covered = scipy.fft.ifft(present * scipy.fft.fft(self._energies, axis=0).conj(), axis=0).real.sum(
            axis=1
        )
        scores /= np.maximum(covered, _LEAST_COVERAGE * covered.max() + 1e-300)[:, np.newaxis]
        # Of timings that look alike, take the one by which the grid begins with the samples.
        length = self._plan.signal.start_of(self._cycle_symbols)
        scores[int(start.time < length - self._plan.prefix) % self._cycles] *= _TIE_BREAK
        for whole, column in zip(wholes.tolist(), scores.T, strict=True):
            yield _Candidate(
                float(column.max()), start, -int(column.argmax()) % self._cycles, whole, received_products
            )

    def _coherent_score(self, candidate: _Candidate) -> float:
        """Like the score, but added up coherently only in time, so that every true pilot adds to it.

        A Zadoff-Chu sequence that is some teeth off differs from the right one only at the edges of its band.
        """
        sent = self._products[
            :, (candidate.cycle + np.arange(candidate.received_products.shape[1])) % self._cycles
        ]
        sent *= candidate.received_products[0].any(axis=2, keepdims=True)
        sums = (
            np.roll(candidate.received_products, -self._reach - candidate.whole, axis=3) * sent.conj()
        ).sum(axis=(1, 2))
        score = np.abs(sums).sum(dtype=float) / (power(sent).sum(dtype=float) + 1e-300) ** 0.5
        return float(score) * (1 - 1e-5 * abs(candidate.whole))  # of equals, the smaller offset

    def _folded(self, values: np.ndarray) -> np.ndarray:
        """Added up along the first axis, modulo the cycles of a period."""
        padding = [(0, -len(values) % self._cycles)] + [(0, 0)] * (values.ndim - 1)
        return np.pad(values, padding).reshape(-1, self._cycles, *values.shape[1:]).sum(axis=0)
