"""An OFDM signal: its grid, and where each symbol and subcarrier lies in the samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy  # its packages load on first use, so processes without OFDM start no slower
from numpy.typing import ArrayLike

from streamblocks._checks import positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.ofdm.grid import MAX_VALUES, Grid

MAX_FFT_SIZE = 2**15
MAX_PORTS = 256
MAX_PREFIXES = 256
MAX_PERIOD = 2**16  # symbols


class OfdmSignal:
    """Symbol l is its cyclic prefix and then the unitary inverse FFT of grid[:, l].

    Of K subcarriers, number K // 2 lies at the centre frequency, or with `skip_dc` just above it. The grid
    and the list of prefixes both repeat for ever.

    grid:          a `Grid`, or an array (ports, symbols, subcarriers) with zeros where nothing is known
    fft_size:      samples in a symbol without its prefix
    prefixes:      the length of each symbol's prefix, in samples
    burst_symbols: each run of this many, counted from the grid's start, is a burst if it has pilots
    skip_dc:       the centre frequency carries no subcarrier
    sample_rate:   in Hz, if known
    """

    def __init__(
        self,
        grid: Grid | ArrayLike,
        fft_size: int,
        prefixes: int | Sequence[int],
        burst_symbols: int,
        *,
        skip_dc: bool = False,
        sample_rate: float | None = None,
        name: str = "grid",
    ) -> None:
        self.grid, self.skip_dc, self.name = Grid.of(grid), bool(skip_dc), name
        self.ports = whole_number("the number of ports", self.grid.ports, high=MAX_PORTS)
        self.fft_size = whole_number("the FFT size", fft_size, 2, MAX_FFT_SIZE)
        self.prefixes = _checked_prefixes(prefixes, self.fft_size)
        self.burst_symbols = whole_number("the symbols of a burst", burst_symbols, high=MAX_PERIOD)
        self.sample_rate = None if sample_rate is None else positive_number("the sample rate", sample_rate)
        subcarriers = self.grid.subcarriers
        if self.band > self.fft_size:
            raise InputError(
                f"the grid's {subcarriers} subcarriers{' and the unused DC' * self.skip_dc} do not fit in an "
                f"FFT of {self.fft_size}; a grid is (ports, symbols, subcarriers)"
            )
        self.period = math.lcm(self.grid.symbols, len(self.prefixes), self.burst_symbols)
        """The symbols after which the grid, the prefixes and the bursts all begin anew."""
        values = sum(each.values.size for each in self.grid.pilots.values())
        if self.period > MAX_PERIOD or values * (self.period // self.grid.symbols) > MAX_VALUES:
            raise InputError(
                f"the grid, the prefixes and the bursts repeat together after {self.period} symbols, which "
                f"is over the limit of {MAX_PERIOD} symbols or {MAX_VALUES} pilot values"
            )
        self.frequencies = np.arange(subcarriers) - subcarriers // 2
        """Of each subcarrier, in spacings from the centre."""
        self.frequencies[subcarriers // 2 :] += self.skip_dc
        self._starts = np.cumsum([0, *(prefix + self.fft_size for prefix in self.prefixes)])

    @property
    def band(self) -> int:
        """The frequencies from the lowest subcarrier to the highest, an unused DC among them."""
        return self.grid.subcarriers + self.skip_dc

    @property
    def unused_dc(self) -> int | None:
        """Its index in the band."""
        return self.grid.subcarriers // 2 if self.skip_dc else None

    @cached_property
    def pilot_symbols(self) -> np.ndarray:
        """Those of one period that have pilots."""
        return np.add.outer(np.arange(0, self.period, self.grid.symbols), sorted(self.grid.pilots)).ravel()

    @cached_property
    def burst_starts(self) -> np.ndarray:
        """The first symbol of each burst of one period."""
        return np.unique(self.pilot_symbols // self.burst_symbols) * self.burst_symbols

    def first_symbol(self, burst: int) -> int:
        periods, index = divmod(burst, len(self.burst_starts))
        return periods * self.period + int(self.burst_starts[index])

    def start_of(self, symbols: ArrayLike) -> np.ndarray:
        """The first sample of their prefixes. Symbols count on past the period."""
        cycles, indices = np.divmod(symbols, len(self.prefixes))
        return cycles * self._starts[-1] + self._starts[indices]

    def prefix_of(self, symbols: ArrayLike) -> np.ndarray:
        return np.take(self.prefixes, np.remainder(symbols, len(self.prefixes)))

    def samples(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """(ports, samples) of the symbols from `start` to before `stop`, silent but for the pilots."""
        stop = self.period if stop is None else stop
        edges = (self.start_of(np.arange(start, stop + 1)) - self.start_of(start)).tolist()
        samples = np.zeros((self.ports, edges[-1]), np.complex64)
        for symbol, begin, end in zip(range(start, stop), edges, edges[1:], strict=False):
            if pilots := self.grid.pilots.get(symbol % self.grid.symbols):
                spectrum = np.zeros((self.ports, self.fft_size), np.complex64)
                spectrum[:, self.frequencies[pilots.subcarriers]] = pilots.values
                body = scipy.fft.ifft(spectrum, norm="ortho")
                samples[:, begin:end] = body[:, np.arange(begin - end, 0) % self.fft_size]
        return samples

    def __str__(self) -> str:
        return (
            f"{self.name}, {self.ports} port{'s' * (self.ports > 1)}, {self.grid.subcarriers} subcarriers, "
            f"FFT of {self.fft_size}, bursts of {self.burst_symbols} symbols"
        )


def _checked_prefixes(given: int | Sequence[int], fft_size: int) -> tuple[int, ...]:
    listed = np.ravel(given).tolist()
    whole_number("the number of cyclic prefixes", len(listed), high=MAX_PREFIXES)
    prefixes = tuple(whole_number("a cyclic prefix", each, high=fft_size) for each in listed)
    runs = (prefixes[:length] for length in range(1, len(prefixes) + 1))
    return next(run for run in runs if run * (len(prefixes) // len(run)) == prefixes)
