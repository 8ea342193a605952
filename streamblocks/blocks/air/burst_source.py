"""What each transmit antenna sends."""

import itertools
from collections.abc import Iterator

import numpy as np

from streamblocks._checks import positive_number, whole_number
from streamblocks.block import Source
from streamblocks.blocks.air.burst_tags import burst_tags
from streamblocks.frame import Frame
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout
from streamblocks.port import Port


class BurstSource(Source):
    """X = [sync, P, sync, 0]: one coherence block a frame, one row a transmit antenna.

    The data part is silent. A stream tag "burst" on each block's first sample holds the burst's length.

    out: iq (Nt, block length), complex64

    pilots: the pilots P
    layout: a BurstLayout; by default blocks of 600 samples with sync words of 31
    count:  blocks to send; None for no end
    rate:   blocks a second; None for as fast as they are taken
    gain:   multiplies every sample

    Example: BurstSource(pilots, count=100)
    """

    outputs: tuple[Port, ...] = (Port("out", "iq", ("Nt", None)),)

    def __init__(
        self,
        pilots: Pilots,
        *,
        layout: BurstLayout | None = None,
        count: int | None = None,
        rate: float | None = None,
        gain: float = 1.0,
    ) -> None:
        self._layout = layout or BurstLayout(pilots.length)
        self._burst = self._layout.burst(pilots) * positive_number("gain", gain)
        self._count = None if count is None else whole_number("count", count)
        self.rate = rate
        self.outputs = (Port("out", "iq", (pilots.antennas, self._layout.block_length)),)

    def generate(self) -> Iterator[Frame]:
        block = np.zeros((len(self._burst), self._layout.block_length), np.complex64)
        block[:, : self._layout.burst_length] = self._burst
        for seq in itertools.islice(itertools.count(), self._count):
            yield Frame("iq", seq, block, tags=burst_tags(self._layout, seq))

    def setting(self) -> str:
        return f"{len(self._burst)} antennas, {self._layout}"
