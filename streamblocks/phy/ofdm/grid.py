"""The known symbols of a signal, by port, OFDM symbol and subcarrier."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import finite_array, numeric_array
from streamblocks.errors import InputError

MAX_VALUES = 2**26


class SymbolPilots(NamedTuple):
    """The rising `subcarriers` (L,) on which one OFDM symbol has pilots, and their `values` (ports, L)."""

    subcarriers: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, row: np.ndarray) -> SymbolPilots:
        """From (ports, subcarriers), zero where nothing known is sent."""
        used = np.flatnonzero(row.any(axis=0))
        return cls(used, row[:, used].astype(np.complex64))


@dataclass(frozen=True, eq=False)
class Grid:
    """An array (ports, symbols, subcarriers) that repeats for ever. Only its pilots are kept, by symbol."""

    ports: int
    symbols: int
    subcarriers: int
    pilots: Mapping[int, SymbolPilots]

    @classmethod
    def of(cls, values: Grid | ArrayLike) -> Grid:
        """From an array, lowest frequency first. With two axes it is the grid of one port."""
        if isinstance(values, Grid):
            return values
        array = numeric_array("the grid", values)
        if array.ndim not in (2, 3) or not array.size:
            raise InputError(f"a grid is (ports, symbols, subcarriers), but the shape is {array.shape}")
        if array.size > MAX_VALUES:
            raise InputError(f"the grid {array.shape} is over the limit of {MAX_VALUES} values")
        with np.errstate(over="ignore"):
            array = finite_array("the grid", array.astype(np.complex64)).reshape(-1, *array.shape[-2:])
        sent = np.asarray(array.any(axis=2))
        if not sent.any():
            raise InputError("the grid has no pilots: all its values are zero")
        if not (has_pilots := sent.any(axis=1)).all():
            raise InputError(f"port {has_pilots.argmin()} of the grid has no pilots")
        symbols = np.flatnonzero(sent.any(axis=0)).tolist()
        ports, period, subcarriers = array.shape
        return cls(
            ports, period, subcarriers, {symbol: SymbolPilots.of(array[:, symbol]) for symbol in symbols}
        )

    def dense(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The array of the symbols from `start` to before `stop`; by default, of one period."""
        symbols = range(start, self.symbols if stop is None else stop)
        array = np.zeros((self.ports, len(symbols), self.subcarriers), np.complex64)
        for row, symbol in enumerate(symbols):
            if pilots := self.pilots.get(symbol % self.symbols):
                array[:, row, pilots.subcarriers] = pilots.values
        return array
