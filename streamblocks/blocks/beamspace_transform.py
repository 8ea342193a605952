from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from streamblocks.block import Block
from streamblocks.errors import InputError
from streamblocks.frame import Batch
from streamblocks.phy import (
    channel_to_antennas,
    channel_to_beamspace,
    received_to_antennas,
    received_to_beamspace,
)
from streamblocks.port import Port

_Transforms = dict[str, tuple[str, Callable[..., np.ndarray]]]
_FORWARD: _Transforms = {
    "received": ("beamspace_received", received_to_beamspace),
    "channel": ("beamspace_channel", channel_to_beamspace),
}
_INVERSE: _Transforms = {
    "beamspace_received": ("received", received_to_antennas),
    "beamspace_channel": ("channel", channel_to_antennas),
}


class BeamspaceTransform(Block):
    """U_r^H Y for received pilots and U_r^H H_s U_t for channels, by FFT. U is the unitary DFT.

    inverse: go from beamspace back to the antenna domain

    Example: BeamspaceTransform()
    """

    inputs: tuple[Port, ...] = (Port("in", tuple(_FORWARD), ("Nr", "N")),)
    outputs: tuple[Port, ...] = (Port("out", tuple(_INVERSE), ("Nr", "N")),)
    stateless = True

    def __init__(self, *, inverse: bool = False) -> None:
        self._transforms = _INVERSE if inverse else _FORWARD
        self.inputs = (Port("in", tuple(self._transforms), ("Nr", "N")),)
        self.outputs = (Port("out", tuple(_FORWARD if inverse else _INVERSE), ("Nr", "N")),)

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        (output,) = super().resolve_outputs(inputs)
        kinds = [self._transforms[kind][0] for kind in inputs["in"].kinds if kind in self._transforms]
        return (Port("out", kinds[0], output.shape) if len(kinds) == 1 else output,)

    def process_batch(self, batch: Batch) -> Batch:
        if batch.kind not in self._transforms:
            raise InputError(f"BeamspaceTransform takes {' or '.join(self._transforms)}, not {batch.kind}")
        kind, transform = self._transforms[batch.kind]
        return batch.replace(kind=kind, data=transform(batch.data))
