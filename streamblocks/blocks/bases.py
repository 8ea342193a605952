"""The beam bases of a stream, from the facts "array" and "rx_array" of its port."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamblocks.phy import AntennaArray
from streamblocks.port import Port


class Bases(NamedTuple):
    """The arrays as `phy.beamspace` takes them. A plain line is None, which is the quickest."""

    array: AntennaArray | None = None
    rx_array: AntennaArray | None = None

    @classmethod
    def of(cls, port: Port) -> Bases:
        return cls(*(_unless_plain(port.facts.get(key)) for key in cls._fields))


def same_basis(one: AntennaArray | None, other: AntennaArray | None) -> bool:
    one, other = _unless_plain(one), _unless_plain(other)
    if one is None or other is None or one is other:
        return one is other
    if one.antennas != other.antennas:
        return False
    probe = np.random.default_rng(0).standard_normal(one.geometry.antennas).astype(complex)
    return np.allclose(one.to_beams(probe), other.to_beams(probe), atol=1e-6)


def _unless_plain(array: AntennaArray | None) -> AntennaArray | None:
    if array is None or array.antennas is None:
        return None
    is_line = array.geometry.is_periodic and len(array.geometry.beam_shape) == 1
    return None if is_line and array.gains is None else array
