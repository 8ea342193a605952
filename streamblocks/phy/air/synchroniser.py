"""Finds pilot bursts in a stream of samples that arrives in pieces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import numeric_array, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.air.layout import BurstLayout
from streamblocks.phy.air.tables import STATE, make_scratch, make_tables

_LARGEST = 1e30  # leaves the filters room in single precision


@dataclass(frozen=True, slots=True, eq=False)
class FoundBursts:
    """Bursts in the order of their arrival; every field has one entry a burst.

    received:       the pilots (bursts, Nr, L), with carrier offset and delay undone
    sample:         index of the first sync word's first sample
    delay:          the fraction of a sample, from -1/2 to 1/2, by which the burst came after that
    carrier_offset: in cycles a sample
    snr_db:         of the pilots, against what is left in the sync words
    """

    received: np.ndarray
    sample: np.ndarray
    delay: np.ndarray
    carrier_offset: np.ndarray
    snr_db: np.ndarray

    def __len__(self) -> int:
        return len(self.sample)


class Synchroniser:
    """Feed it with `push`, and call `flush` at the end. Where the stream is cut makes no difference."""

    def __init__(self, layout: BurstLayout, *, rx_antennas: int = 1) -> None:
        from streamblocks.phy.air import kernels

        self.layout = layout
        self.rx_antennas = whole_number("rx_antennas", rx_antennas)
        self.bad_samples = 0
        """NaNs and values over 1e30 so far. They are taken as zero."""
        self._find = kernels.find_bursts
        self._tables = make_tables(layout)
        self._margin = self._tables.margin
        self._scratch = make_scratch(self._tables, self.rx_antennas)
        self._states = np.zeros(1, STATE)
        self._states["fine_var"] = self._states["coarse_var"] = 1
        self._restart(0)

    @property
    def next_sample(self) -> int:
        """The index that the next sample pushed will have."""
        return self._origin + self._held.shape[1]

    def push(self, samples: ArrayLike) -> FoundBursts:
        """The bursts that these samples, (Nr, n) or (n,), complete."""
        piece = np.atleast_2d(numeric_array("the samples", samples))
        if piece.ndim != 2 or len(piece) != self.rx_antennas:
            raise InputError(f"the samples must be ({self.rx_antennas}, any), not {piece.shape}")
        buffer = np.empty((self.rx_antennas, self._held.shape[1] + piece.shape[1]), np.complex64)
        np.concatenate([self._held, piece], axis=1, out=buffer)
        if not np.isfinite(np.vdot(buffer, buffer)):
            bad = ~(np.abs(buffer) < _LARGEST)
            self.bad_samples += int(bad.sum())
            buffer[bad] = 0
        room = buffer.shape[1] // (self.layout.burst_length - 8) + 1
        received = np.empty((room, self.rx_antennas, self.layout.pilot_length), np.complex64)
        facts = np.empty((room, 4))
        count = self._find(buffer, self._tables, self._scratch, self._states, received, facts)
        start, delay, offset, snr = facts[:count].T
        sample = start.astype(np.int64) + self._origin
        self._hold(buffer)
        return FoundBursts(received[:count], sample, delay, offset, 10 * np.log10(np.maximum(snr, 1e-3)))

    def flush(self, next_sample: int = 0) -> FoundBursts:
        """The bursts still held back at the end of the stream, or at a gap before `next_sample`."""
        found = self.push(np.zeros((self.rx_antennas, self._margin + self.layout.sync_length), np.complex64))
        self._restart(next_sample)
        return found

    def _restart(self, next_sample: int) -> None:
        # A burst may begin a little before the stream, since filters upstream swallow the first samples.
        lead = self._margin + self.layout.sync_length // 4
        self._held = np.zeros((self.rx_antennas, lead), np.complex64)
        self._origin = next_sample - lead
        state = self._states[0]
        state["cursor"] = state["free"] = self._margin
        state["patience"] = state["run"] = 0

    def _hold(self, buffer: np.ndarray) -> None:
        """Keep only the samples that a later burst, or a look back from it, can still need."""
        state = self._states[0]
        reach = (self._tables.lookback + 1) * self.layout.block_length
        state["free"] = max(state["free"], state["cursor"] - reach)
        spent = max(0, int(state["free"]) - self._margin)
        for position in ("cursor", "free", "start"):
            state[position] -= spent
        self._origin += spent
        self._held = buffer[:, spent:].copy()
