"""What the codebooks of TS 38.214 share: the panels and their beams."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.errors import InputError
from streamblocks.feedback.codec import Setting

MAX_SUBBANDS = 19  # TS 38.331, csi-ReportingBand

# (N1, N2) of TS 38.214 Table 5.2.2.2.1-2, after the two ports of Table 5.2.2.2.1-1.
_PANELS = [(n1, 1) for n1 in (1, 2, 4, 6, 8, 12, 16)] + [
    (2, 2),
    (3, 2),
    (4, 2),
    (6, 2),
    (8, 2),
    (4, 3),
    (4, 4),
]
_OVERSAMPLING = 4


class Panel:
    """A dual-polarised lattice in the standard's terms. N1 is its longer axis, or else its first.

    ports: (2 N1 N2,) the antenna behind each CSI-RS port, which counts polarisation, then N1, then N2
    """

    def __init__(self, setting: Setting, codec: str) -> None:
        geometry = setting.array.geometry
        sites = geometry.lines if geometry.lines.shape[1] >= geometry.lines.shape[2] else geometry.lines.mT
        polarisations, self.N1, self.N2 = sites.shape
        if not geometry.is_periodic or polarisations != 2 or (self.N1, self.N2) not in _PANELS:
            panels = ", ".join(f"2px{n1}x{n2}" for n1, n2 in _PANELS)
            raise InputError(f"{codec} needs a panel of TS 38.214, not the array {setting.array}: {panels}")
        if setting.subbands > MAX_SUBBANDS:
            raise InputError(f"{codec} takes at most {MAX_SUBBANDS} subbands, not {setting.subbands}")
        self.O1, self.O2 = (_OVERSAMPLING if size > 1 else 1 for size in (self.N1, self.N2))
        self.ports = sites.ravel()

    def beams(self, m1: ArrayLike, m2: ArrayLike) -> np.ndarray:
        """(..., N1 N2): the oversampled DFT beams v_{m1,m2} of clause 5.2.2.2.1."""
        n1, n2 = np.indices((self.N1, self.N2)).reshape(2, -1)
        turns = np.multiply.outer(m1, n1 / (self.O1 * self.N1)) + np.multiply.outer(
            m2, n2 / (self.O2 * self.N2)
        )
        return np.exp(2j * np.pi * turns)

    def on_antennas(self, W: np.ndarray) -> np.ndarray:
        """W (ports, ...) in the array's own order."""
        return W[np.argsort(self.ports)]
