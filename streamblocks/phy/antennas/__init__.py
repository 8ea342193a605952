"""Where the antennas are, and what follows from that: steering vectors and the beam basis."""

from streamblocks.phy.antennas.array import AntennaArray, ArraySpec

__all__ = ["AntennaArray", "ArraySpec"]
