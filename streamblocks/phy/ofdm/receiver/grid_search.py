"""The place in a known grid, and the whole subcarriers of carrier offset.

The product of two pilots a few subcarriers apart hardly depends on the channel or the timing. One
two-dimensional correlation of such products tries every place and offset.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from streamblocks.errors import InputError
from streamblocks.phy.ofdm.receiver.plan import Plan
from streamblocks.phy.ofdm.receiver.prefix_search import Start, possible_starts, symbol_spectra
from streamblocks.phy.ofdm.receiver.samples import power
from streamblocks.phy.ofdm.receiver.tracker import Place

MAX_OFFSET = 32  # subcarriers either way
MAX_CELLS = 2**25

_MOST_GUESSES = 12
_RIVAL = 0.6  # the share of the best score from which a guess is tried


class GridSearch:
    """The grid is taken as rounds of the list of prefixes, in which only some `positions` ever have pilots."""

    def __init__(self, plan: Plan) -> None:
        self._plan, signal = plan, plan.signal
        self._cycle = len(signal.prefixes)
        self._positions, self._rounds = (
            np.unique(signal.pilot_symbols % self._cycle),
            signal.period // self._cycle,
        )
        self._reach = min(MAX_OFFSET, (signal.fft_size - 1) // 2)
        # Two paths can cancel in the products at one distance, but then they add at twice that.
        self._lags = plan.axis.spacing, 2 * plan.axis.spacing
        self._width = scipy.fft.next_fast_len(signal.band + 2 * self._reach)
        if len(self._positions) * self._rounds * self._width > MAX_CELLS:
            raise InputError(
                f"a period of {signal.period} symbols on {signal.band} subcarriers is too long to search: the "
                f"limit is {MAX_CELLS} places"
            )
        self._templates: np.ndarray | None = None

    def prepare(self) -> np.ndarray:
        """The products' conjugate spectra (lags, rounds, positions, width)."""
        if self._templates is None:
            signal = self._plan.signal
            products = np.zeros(
                (len(self._lags), self._rounds, len(self._positions), self._width), np.complex64
            )
            scale = max(np.abs(pilots.values).max() for pilots in signal.grid.pilots.values())
            for symbol in signal.pilot_symbols.tolist():
                pilots = signal.grid.pilots[symbol % signal.grid.symbols]
                places = signal.frequencies[pilots.subcarriers] - signal.frequencies[0]
                row = np.zeros((signal.ports, signal.band + self._lags[-1]), np.complex64)
                row[:, places] = values = pilots.values / scale
                turn, position = symbol // self._cycle, self._positions.searchsorted(symbol % self._cycle)
                for index, lag in enumerate(self._lags):
                    products[index, turn, position, places] = np.vecdot(values, row[:, places + lag], axis=0)
            self._energies = power(products).sum(axis=(0, 3), dtype=float)
            self._templates = scipy.fft.fft2(products, axes=(1, 3), overwrite_x=True).conj()
        return self._templates

    def guesses(self, samples: np.ndarray) -> Iterator[Place]:
        """The likeliest first, with times that count from the start of `samples`."""
        scored = [
            each
            for start in possible_starts(samples, self._plan.signal)
            for each in self._score(samples, start)
        ]
        scored.sort(key=lambda each: -each[0])
        return (place for score, place in scored[:_MOST_GUESSES] if score > _RIVAL * scored[0][0])

    def _score(self, samples: np.ndarray, start: Start) -> Iterator[tuple[float, Place]]:
        signal, templates = self._plan.signal, self.prepare()
        length = int(signal.start_of(self._cycle))
        turns = np.arange(-1, samples.shape[1] // length + 1)
        symbols = symbol_spectra(
            samples, signal, start, np.add.outer(turns * self._cycle, self._positions).ravel()
        )
        bins = signal.frequencies[0] - self._reach + np.arange(self._width + self._lags[-1])
        band = symbols.take(bins, axis=2, mode="wrap").reshape(
            len(samples), len(turns), len(self._positions), -1
        )
        scores = np.zeros((self._rounds, 2 * self._reach + 1))
        for lag, template in zip(self._lags, templates, strict=True):
            products = (band[..., lag : lag + self._width] * band[..., : self._width].conj()).sum(axis=0)
            spectrum = (scipy.fft.fft2(self._folded(products), axes=(0, 2)) * template).sum(axis=1)
            scores += power(
                scipy.fft.ifft(scipy.fft.ifft(spectrum)[:, : scores.shape[1]], axis=0).astype(complex)
            )
        # Places differ in how many of their pilots fall into the samples.
        present = scipy.fft.fft(self._folded(band.any(axis=(0, 3)).astype(float)), axis=0)
        covered = scipy.fft.ifft(present * scipy.fft.fft(self._energies, axis=0).conj(), axis=0).real.sum(
            axis=1
        )
        scores /= np.maximum(covered, 0.1 * covered.max() + 1e-300)[:, np.newaxis]
        wholes = np.arange(-self._reach, self._reach + 1)
        best = scores.max(axis=0) * (1 - 1e-5 * np.abs(wholes))  # of equals, the smaller offset
        for column in np.argsort(-best)[:_MOST_GUESSES]:
            turn = (-int(scores[:, column].argmax()) - turns[0]) % self._rounds
            offset = start.offset._replace(value=start.offset.value + int(wholes[column]))
            yield float(best[column]), Place(self._plan, int(turn) * length, start.time, offset)

    def _folded(self, values: np.ndarray) -> np.ndarray:
        """Added up along the first axis, modulo the rounds of a period."""
        padding = [(0, -len(values) % self._rounds)] + [(0, 0)] * (values.ndim - 1)
        return np.pad(values, padding).reshape(-1, self._rounds, *values.shape[1:]).sum(axis=0)
