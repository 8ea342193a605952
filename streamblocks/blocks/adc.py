from __future__ import annotations

from collections.abc import Mapping

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.frame import Batch
from streamblocks.phy.quantiser import MAX_BITS, quantise
from streamblocks.port import Port


class Adc(Block):
    """y = Q(Re x) + j Q(Im x), where Q has 2^bits even levels: a converter behind an ideal gain control.

    The step is the best for Gaussian input of the frame's mean power (Max, 1960).

    bits: from 1 to 16; 0 passes the frames unchanged

    Example: Adc(bits=3)
    """

    stateless = True
    live = ("bits",)

    def __init__(self, bits: int) -> None:
        self.bits = bits

    @property
    def bits(self) -> int:
        return self._bits

    @bits.setter
    def bits(self, value: int) -> None:
        self._bits = whole_number("the converter's bits", value, 0, MAX_BITS)

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        return (Port("out", inputs["in"].kind, inputs["in"].shape),)

    def process_batch(self, batch: Batch) -> Batch:
        return batch.replace(data=quantise(batch.data, self._bits))

    def setting(self) -> str:
        return f"{self._bits} bits on each of I and Q" if self._bits else "ideal"
