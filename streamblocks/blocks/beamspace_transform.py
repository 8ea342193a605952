from __future__ import annotations

import dataclasses
from collections.abc import Mapping

from streamblocks.block import Block
from streamblocks.blocks.bases import Bases, same_basis
from streamblocks.errors import InputError, WiringError
from streamblocks.frame import Batch
from streamblocks.phy import AntennaArray, received_to_antennas, received_to_beamspace
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.beamspace import bursts_to_antennas, bursts_to_beamspace
from streamblocks.port import Port

_FORWARD = {"received": "beamspace_received", "channel": "beamspace_channel"}
_SHAPES = "received pilots (Nr, L), or channels (Nr, Nt) or (Nr, Nt, band)"
_INVERSE = {beamspace: antennas for antennas, beamspace in _FORWARD.items()}


class BeamspaceTransform(Block):
    """U_r^H Y for received pilots and U_r^H H_s U_t for channels. U is an array's unitary beam basis.

    A wideband channel (Nr, Nt, band) is transformed on each subcarrier.

    inverse:  go from beamspace back to the antenna domain
    array:    the transmit array, an `AntennaArray` or its spec; by default the stream's, or else a line
    rx_array: the same for the receive array

    Example: BeamspaceTransform()
    """

    inputs: tuple[Port, ...] = (Port("in", tuple(_FORWARD)),)
    outputs: tuple[Port, ...] = (Port("out", tuple(_INVERSE)),)
    stateless = True

    def __init__(self, *, inverse: bool = False, array: ArraySpec = None, rx_array: ArraySpec = None) -> None:
        self._inverse = inverse
        self._kinds = _INVERSE if inverse else _FORWARD
        specs = {"array": array, "rx_array": rx_array}
        given = {key: AntennaArray.parse(spec) for key, spec in specs.items() if spec is not None}
        self.inputs = (Port("in", tuple(self._kinds)),)
        self.outputs = (Port("out", tuple(self._kinds.values()), facts=given),)
        self._bases = Bases.of(self.outputs[0])

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        (output,), arriving = super().resolve_outputs(inputs), inputs["in"]
        kinds = [self._kinds[kind] for kind in arriving.kinds if kind in self._kinds]
        # Received pilots have no transmit beams.
        used = ("rx_array",) if len(kinds) == 1 and kinds[0].endswith("received") else Bases._fields
        facts = {**arriving.facts, **output.facts}
        for key in used:
            if self._inverse and key in arriving.facts and not same_basis(arriving.facts[key], facts[key]):
                raise WiringError(
                    f"{self.name or type(self).__name__} is given the {key} {facts[key]}, but its input is "
                    f"in the beams of {arriving.facts[key]}"
                )
            facts.setdefault(key, AntennaArray.parse("linear"))
        shape = arriving.shape
        if shape is not None and len(shape) not in (2, 1 + len(used)):
            raise WiringError(f"{self.name or type(self).__name__} takes {_SHAPES}, not {arriving}")
        kind = kinds[0] if len(kinds) == 1 else output.kind
        output = dataclasses.replace(output, kind=kind, shape=shape, facts=facts)
        self._bases = Bases.of(output)
        for key, array, size in zip(Bases._fields, self._bases, (shape or ())[1::-1], strict=False):
            if key in used and array and isinstance(size, int):
                array.sized(size, f"the frames into {self.name or type(self).__name__}")
        return (output,)

    def process_batch(self, batch: Batch) -> Batch:
        array, rx_array = self._bases
        kind = self._kinds.get(batch.kind)
        if kind is None:
            raise InputError(f"BeamspaceTransform takes {' or '.join(self._kinds)}, not {batch.kind}")
        if kind.endswith("channel") and batch.data.ndim in (3, 4):
            data = (bursts_to_antennas if self._inverse else bursts_to_beamspace)(batch.data, array, rx_array)
        elif batch.data.ndim == 3:
            data = (received_to_antennas if self._inverse else received_to_beamspace)(batch.data, rx_array)
        else:
            raise InputError(f"BeamspaceTransform takes {_SHAPES}, not {batch.kind} {batch.data.shape[1:]}")
        return batch.replace(kind=kind, data=data)
