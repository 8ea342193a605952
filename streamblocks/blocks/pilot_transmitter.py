from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.block import Block
from streamblocks.frame import Batch
from streamblocks.phy import Pilots
from streamblocks.port import Port


class PilotTransmitter(Block):
    """Y = H_s P: the pilots pass through the channel, in the antenna domain.

    pilots: a `Pilots`, or your own matrix P (Nt, L). Of a cycle, burst `seq` uses P[seq % cycle].
            With subcarriers it takes channels (Nr, Nt, band), and Y[:, m] = H_s[:, :, k[m]] P[:, m]

    Example: PilotTransmitter(Pilots.gaussian(antennas=256, length=128, seed=1))
    """

    inputs: tuple[Port, ...] = (Port("in", "channel", ("Nr", "Nt")),)
    outputs: tuple[Port, ...] = (Port("out", "received", ("Nr", "L")),)
    stateless = True

    def __init__(self, pilots: Pilots | ArrayLike) -> None:
        self.pilots = pilots if isinstance(pilots, Pilots) else Pilots(pilots)
        self._single = self.pilots.matrix.astype(np.complex64)
        self.inputs = (Port("in", "channel", ("Nr", *self.pilots.channel_shape)),)
        facts = {"array": self.pilots.array}
        self.outputs = (Port("out", "received", ("Nr", self.pilots.length), facts=facts),)

    def process_batch(self, channels: Batch) -> Batch:
        matrix = self._single if channels.data.dtype.char == "F" else self.pilots.matrix
        received = self.pilots._received_through(channels.data, channels.seq, matrix)
        return channels.replace(kind="received", data=received)

    def setting(self) -> str:
        pilots = self.pilots
        cycle = f" in a cycle of {pilots.cycle}" * (pilots.cycle > 1)
        band = f" in a band of {pilots.band}" * (pilots.band is not None)
        return f"{pilots.name} pilots{cycle}, L = {pilots.length}{band}, total power {pilots.power:.4g}"
