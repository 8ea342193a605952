"""The LTE cell-specific reference signal: TS 36.211 clause 6.10.1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.phy.ofdm.grid import Grid, SymbolPilots
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import BLOCK, fft_size, normal_prefixes, one_of
from streamblocks.phy.ofdm.standards.gold import gold_symbols

CELLS = 504
SPACING = 15e3
SUBFRAMES, SLOTS = 10, 20  # in a frame
COMB = 6  # subcarriers between a port's pilots

_MOST_BLOCKS = 110


@dataclass(frozen=True)
class AnyLteCell:
    """The signal of a cell whose identity is left for the receiver to find."""

    prbs: int
    ports: int
    is_extended: bool
    sample_rate: float | None
    burst_symbols: int | None
    symbols: Sequence[int] = (14,) * SUBFRAMES

    def signal(self, cell: int) -> OfdmSignal:
        in_slot, pilots = 6 if self.is_extended else 7, {}
        for slot in range(SLOTS):
            # For each symbol, the lowest subcarrier of each port that sends in it, before the cell's shift.
            lowest = {
                0: {0: 0, 1: 3},
                1: {2: 3 * (slot % 2), 3: 3 + 3 * (slot % 2)},
                in_slot - 3: {0: 3, 1: 0},
            }
            for symbol, by_port in lowest.items():
                row = np.zeros((self.ports, BLOCK * self.prbs), np.complex64)
                for port in by_port.keys() & range(self.ports):
                    row[port, (by_port[port] + cell) % COMB :: COMB] = self.sequence(
                        cell, slot, symbol, self.prbs
                    )
                if row.any() and slot % 2 * in_slot + symbol < self.symbols[slot // 2]:
                    pilots[slot * in_slot + symbol] = SymbolPilots.of(row)
        grid = Grid(self.ports, SLOTS * in_slot, BLOCK * self.prbs, pilots)
        size = fft_size(self.sample_rate, SPACING, grid.subcarriers + 1)
        return OfdmSignal(
            grid,
            size,
            size // 4 if self.is_extended else normal_prefixes(size, SPACING),
            2 * in_slot if self.burst_symbols is None else self.burst_symbols,
            skip_dc=True,
            sample_rate=size * SPACING,
            name=f"LTE cell {cell}",
        )

    def sequence(self, cell: ArrayLike, slot: ArrayLike, symbol: int, prbs: int) -> np.ndarray:
        """A port's pilots in the central `prbs` resource blocks, along a new last axis."""
        cell, slot = np.asarray(cell), np.asarray(slot)
        seed = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * cell + 1) + 2 * cell + (not self.is_extended)
        return gold_symbols(seed, 2 * prbs, _MOST_BLOCKS - prbs)

    def __str__(self) -> str:
        return str(self.signal(0)).replace("LTE cell 0", "any LTE cell")


def lte_crs(
    *,
    prbs: int,
    cell: int | None = None,
    ports: int = 2,
    prefix: str = "normal",
    symbols: Sequence[int] = (14,) * SUBFRAMES,
    sample_rate: float | None = None,
    burst_symbols: int | None = None,
) -> OfdmSignal | AnyLteCell:
    """A burst is a subframe. Without a `cell`, the result can be received but not sent.

    Only the first `symbols` of each subframe have pilots: 0 in the uplink's, 2 in those of MBSFN.
    """
    if not isinstance(symbols, list | tuple) or len(symbols) != SUBFRAMES or not any(symbols):
        raise InputError(f"symbols must list {SUBFRAMES} numbers that are not all 0, not {symbols!r}")
    cells = AnyLteCell(
        whole_number("prbs", prbs, 6, _MOST_BLOCKS),
        one_of("ports", ports, (1, 2, 4)),
        one_of("prefix", prefix, ("normal", "extended")) == "extended",
        sample_rate,
        burst_symbols,
        [whole_number("each of symbols", each, 0, 14) for each in symbols],
    )
    signal = cells.signal(0 if cell is None else whole_number("cell", cell, 0, CELLS - 1))
    return cells if cell is None else signal
