"""What each transmit antenna sends."""

import itertools
from collections.abc import Iterator

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Source
from streamblocks.blocks.air.modulator import Modulator, checked_gain, frame_length
from streamblocks.frame import Frame
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout
from streamblocks.port import Port


class BurstSource(Source):
    """X = [sync, P, sync, 0]: one coherence block a frame, one row a transmit antenna.

    The data part is silent. A stream tag "burst" on each burst's first sample holds the burst's length.
    The layout says whether the symbols are sent bare or as pulses; the tag then lies on the first peak.

    out: iq (Nt, samples of a block), complex64

    pilots: the pilots P, or a cycle of them
    layout: a BurstLayout; by default blocks of 600 samples with sync words of 31
    count:  blocks to send; None for no end
    rate:   blocks per second; None for as fast as they are taken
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
        self._layout = layout or BurstLayout(pilots.length, cycle=pilots.cycle)
        bursts = self._layout.burst(pilots)
        bursts *= checked_gain(gain, np.abs(bursts).max())
        self._bursts = bursts.reshape(pilots.cycle, pilots.antennas, -1)
        self._count = None if count is None else whole_number("count", count)
        self.rate = rate
        self.outputs = (Port("out", "iq", (pilots.antennas, frame_length(self._layout, pilots.antennas))),)

    def generate(self) -> Iterator[Frame]:
        modulator, (cycle, antennas, length) = Modulator(self._layout), self._bursts.shape
        for seq in itertools.islice(itertools.count(), self._count):
            if cycle > 1 or not seq:
                block = np.zeros((antennas, self._layout.block_length), np.complex64)
                block[:, :length] = self._bursts[seq % cycle]
            samples = modulator.shaped(seq, block)
            if seq + 1 == self._count and (tail := modulator.tail(antennas)) is not None:
                samples = np.hstack([samples, tail])
            yield Frame("iq", seq, samples, tags=modulator.tags(seq))

    def setting(self) -> str:
        return f"{self._bursts.shape[1]} antennas, {self._layout}"
