"""Where the sync words and the pilots lie in a coherence block."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.phy.pilots import Pilots

MAX_BLOCK_LENGTH = 2**20


@dataclass(frozen=True)
class BurstLayout:
    """A block of `block_length` samples, one a symbol: [sync][pilots][sync][data].

    The sync word is the Zadoff-Chu sequence exp(-j pi u n (n + N mod 2) / N), with N = `sync_length`
    and u = `sync_root`.
    """

    pilot_length: int
    _: KW_ONLY
    block_length: int = 600
    sync_length: int = 31
    sync_root: int = 7

    def __post_init__(self) -> None:
        whole_number("the pilot length", self.pilot_length)
        whole_number("the block length", self.block_length, 1, MAX_BLOCK_LENGTH)
        whole_number("the sync length", self.sync_length, 15, 1023)
        whole_number("the sync root", self.sync_root, 1, self.sync_length - 1)
        if math.gcd(self.sync_root, self.sync_length) != 1:
            raise InputError(
                f"the sync root {self.sync_root} and the sync length {self.sync_length} share a factor"
            )
        if self.block_length < self.burst_length:
            raise InputError(
                f"the block length {self.block_length} is too short for {self.pilot_length} pilots and two "
                f"sync words, which take {self.burst_length} samples"
            )
        if abs(self.block_length - self.burst_length - self.pilot_length) <= 1:
            raise InputError(
                f"with a block length of {self.block_length} the data is as long as the pilots, so a "
                "receiver cannot tell them apart; change it by 3 or more"
            )

    def __str__(self) -> str:
        burst = f"{self.pilot_length} pilots between sync words of {self.sync_length}"
        return f"{burst}, every {self.block_length} samples"

    @property
    def burst_length(self) -> int:
        """The pilots and both sync words: the samples of a block that count as overhead in the rate."""
        return self.pilot_length + 2 * self.sync_length

    @property
    def sync_word(self) -> np.ndarray:
        """At unit power a sample."""
        n = np.arange(self.sync_length)
        return np.exp(-1j * np.pi * self.sync_root * n * (n + self.sync_length % 2) / self.sync_length)

    def burst(self, pilots: Pilots) -> np.ndarray:
        """What the antennas send, (Nt, burst_length). Antenna 0 sends sync at the pilots' total power."""
        refuse_cycle(pilots)
        if pilots.length != self.pilot_length:
            raise InputError(f"the layout has room for {self.pilot_length} pilots, not {pilots.length}")
        sync = np.zeros((pilots.antennas, self.sync_length), np.complex128)
        sync[0] = self.sync_word * math.sqrt(pilots.power / pilots.length)
        return np.hstack([sync, pilots.matrix, sync])


def refuse_cycle(pilots: Pilots) -> None:
    if pilots.cycle > 1:
        raise InputError(
            f"bursts on the air take one pilot matrix (Nt, L), not a cycle of {pilots.cycle}: "
            "nothing in a burst tells a receiver its place in the cycle"
        )
