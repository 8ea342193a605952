"""Where the sync words and the pilots lie in a coherence block, and how its symbols become samples."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from streamblocks._checks import finite_number, positive_number, whole_number
from streamblocks.errors import InputError
from streamblocks.phy.pilots import MAX_CYCLE, Pilots

MAX_BLOCK_LENGTH = 2**20
MAX_SAMPLES_PER_SYMBOL = 4096
INDEX_WORD_LENGTH = 37  # the smallest prime whose square is at least the longest cycle


@dataclass(frozen=True)
class BurstLayout:
    """A block of `block_length` symbols: [sync][pilots][sync][data].

    The sync word is the Zadoff-Chu sequence exp(-j pi u n (n + N mod 2) / N), with N = `sync_length`
    and u = `sync_root`.

    cycle:              pilot matrices that take turns. Above 1, a place word gives each burst's index
    samples_per_symbol: 1 for bare symbols, or from 1 + `rolloff` up for root-raised-cosine pulses. None
                        is 1, unless a `symbol_rate` leaves it to the stream's sample rate
    symbol_rate:        in Hz, if known
    """

    pilot_length: int
    _: KW_ONLY
    block_length: int = 600
    sync_length: int = 31
    sync_root: int = 7
    cycle: int = 1
    samples_per_symbol: float | None = None
    rolloff: float = 0.35
    symbol_rate: float | None = None

    def __post_init__(self) -> None:
        whole_number("the pilot length", self.pilot_length)
        whole_number("the block length", self.block_length, 1, MAX_BLOCK_LENGTH)
        whole_number("the sync length", self.sync_length, 15, 1023)
        whole_number("the sync root", self.sync_root, 1, self.sync_length - 1)
        whole_number("the pilot cycle", self.cycle, 1, MAX_CYCLE)
        if math.gcd(self.sync_root, self.sync_length) != 1:
            raise InputError(
                f"the sync root {self.sync_root} and the sync length {self.sync_length} share a factor"
            )
        if self.block_length < self.burst_length:
            words = "two sync words" if self.cycle == 1 else "two sync words and a place word"
            raise InputError(
                f"the block length {self.block_length} is too short for {self.pilot_length} pilots and "
                f"{words}, which take {self.burst_length} symbols"
            )
        if abs(self.block_length - 2 * (self.sync_length + self.pilot_length)) <= 1:
            raise InputError(
                f"with a block length of {self.block_length} the data is as long as the pilots, so a "
                "receiver cannot tell them apart; change it by 3 or more"
            )
        self._check_pulse()

    def _check_pulse(self) -> None:
        least = 1 + finite_number("the roll-off", self.rolloff, 0, 1)
        if self.symbol_rate is not None:
            positive_number("the symbol rate", self.symbol_rate)
        if self.samples_per_symbol is None:
            return
        given = finite_number("the samples per symbol", self.samples_per_symbol, high=MAX_SAMPLES_PER_SYMBOL)
        if given != 1 and given < least - 1e-9:
            raise InputError(
                f"pulses of roll-off {self.rolloff:g} do not fit {given:g} samples per symbol: it must be 1, "
                f"or at least {least:g}"
            )

    def __str__(self) -> str:
        cycle = f" in a cycle of {self.cycle}" * (self.cycle > 1)
        burst = f"{self.pilot_length} pilots{cycle} between sync words of {self.sync_length}"
        if not (self.is_shaped or self.symbol_rate):
            return f"{burst}, every {self.block_length} samples"
        rate = f" at {self.symbol_rate:g} Hz" if self.symbol_rate else ""
        pulse = f", {self.samples_per_symbol or 1:.6g} samples per symbol, roll-off {self.rolloff:g}"
        return f"{burst}, every {self.block_length} symbols{rate}{pulse * self.is_shaped}"

    @property
    def is_shaped(self) -> bool:
        return self.samples_per_symbol not in (None, 1)

    @property
    def burst_length(self) -> int:
        """All but the data: the symbols of a block that count as overhead in the rate."""
        return self.pilot_length + 2 * self.sync_length + INDEX_WORD_LENGTH * (self.cycle > 1)

    @property
    def sync_word(self) -> np.ndarray:
        """At unit power a symbol."""
        n = np.arange(self.sync_length)
        return np.exp(-1j * np.pi * self.sync_root * n * (n + self.sync_length % 2) / self.sync_length)

    @property
    def place_words(self) -> np.ndarray:
        """(cycle, 37): exp(2j pi (n^3 + a n^2 + b n) / 37) for the cycle index a + 37 b.

        Without a cycle it is (1, 0). Two of them correlate by at most 1 / sqrt(37), and the cube keeps
        them unlike any sync word.
        """
        n = np.arange(INDEX_WORD_LENGTH * (self.cycle > 1))
        b, a = np.divmod(np.arange(self.cycle)[:, np.newaxis], INDEX_WORD_LENGTH)
        return np.exp(2j * np.pi * ((n**3 + a * n**2 + b * n) % INDEX_WORD_LENGTH) / INDEX_WORD_LENGTH)

    def at_sample_rate(self, sample_rate: float | None) -> BurstLayout:
        """With the samples per symbol settled, for a stream of this rate in Hz; None if it is not known."""
        if self.samples_per_symbol is not None:
            return self
        if self.symbol_rate is None:
            return dataclasses.replace(self, samples_per_symbol=1)
        if sample_rate is None:
            raise InputError(
                "the symbol rate is given, but the stream's sample rate is not known: add --sample-rate, "
                "or give --samples-per-symbol"
            )
        ratio = positive_number("the sample rate", sample_rate) / self.symbol_rate
        try:
            return dataclasses.replace(self, samples_per_symbol=1 if abs(ratio - 1) < 1e-3 else ratio)
        except InputError as error:
            rates = f"{sample_rate:g} samples and {self.symbol_rate:g} symbols per second"
            raise InputError(f"{rates}: {error}") from None

    def burst(self, pilots: Pilots) -> np.ndarray:
        """The symbols that the antennas send: (Nt, burst_length), or a cycle of those.

        Antenna 0 sends the sync and place words, at the pilots' total power.
        """
        refuse_subcarriers(pilots)
        if pilots.length != self.pilot_length:
            raise InputError(f"the layout has room for {self.pilot_length} pilots, not {pilots.length}")
        if pilots.cycle != self.cycle:
            raise InputError(f"the layout is for a cycle of {self.cycle}, not of {pilots.cycle}")
        first, after = self.sync_length, self.sync_length + self.pilot_length
        bursts = np.zeros((self.cycle, pilots.antennas, self.burst_length), np.complex128)
        bursts[:, 0, :first] = bursts[:, 0, after : after + first] = self.sync_word
        bursts[:, 0, after + first :] = self.place_words
        bursts *= math.sqrt(pilots.power / pilots.length)
        bursts[..., first:after] = pilots.matrix
        return bursts if self.cycle > 1 else bursts[0]


def refuse_subcarriers(pilots: Pilots) -> None:
    if pilots.band is not None:
        raise InputError(
            "single-carrier bursts have no subcarriers: leave them out, or use the OFDM flowgraphs"
        )
