"""The Type I single-panel codebook in mode 1: TS 38.214 clause 5.2.2.2.1."""

import numpy as np

from streamblocks.feedback.bit_fields import FieldReader, to_bits
from streamblocks.feedback.codec import Codec, Setting
from streamblocks.feedback.panel import Panel

# Codewords that span the same space differ in the order of their layers. This only breaks that tie.
_WEIGHT_OF_ORDER = 0.01


class TypeI(Codec):
    """A wideband beam i1 = (i11, i12, i13), and for each subband the phase i2 between the polarisations.

    The search is exhaustive, for the most of the eigenvectors' energy within the span of the precoder.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._panel = Panel(setting, "type1")
        self._codebook = _codebook(self._panel, setting.layers)
        # TS 38.212 Table 6.3.2.1.2-5: the even subbands come before the odd ones.
        self._order = [*range(0, setting.subbands, 2), *range(1, setting.subbands, 2)]

    def encode(self, H: np.ndarray) -> np.ndarray:
        antennas, layers, subbands = self.setting.shape
        *i1_counts, i2_count = self._codebook.shape[:4]
        V = self.eigenvectors(H)[self._panel.ports].conj().reshape(antennas, -1)
        overlaps = np.abs(self._codebook.reshape(-1, antennas) @ V) ** 2
        weights = (1 + _WEIGHT_OF_ORDER * np.eye(layers)).ravel()
        fit = weights @ overlaps.reshape(-1, i2_count, layers**2, subbands)  # (i1, i2, subbands)
        i1 = fit.max(axis=1).sum(axis=-1).argmax()
        i2 = fit[i1].argmax(axis=0)
        # The widths are those of TS 38.212 Table 6.3.1.1.2-1.
        wideband = zip(map(int, np.unravel_index(i1, i1_counts)), i1_counts, strict=True)
        return to_bits([*wideband, *((i2[subband], i2_count) for subband in self._order)])

    def decode(self, bits: np.ndarray) -> np.ndarray:
        *i1_counts, i2_count = self._codebook.shape[:4]
        fields = FieldReader(bits)
        i1 = tuple(map(fields.read, i1_counts))
        i2 = np.empty(self.setting.subbands, int)
        i2[self._order] = [fields.read(i2_count) for _ in self._order]
        fields.require_end()
        return self._panel.on_antennas(self._codebook[i1][i2].T)


def _codebook(panel: Panel, layers: int) -> np.ndarray:
    """(i11, i12, i13, i2, layers, ports): Tables 5.2.2.2.1-5 to -8, without their scale.

    The layers are [a; phi a], [b; phi b], [a; -phi a] and [b; -phi b]. Of two, the second is [b; -phi b].
    """
    m1, m2, _ = np.indices((panel.N1 * panel.O1, panel.N2 * panel.O2, 1))
    if layers > 2 and len(panel.ports) >= 16:  # the two halves of the panel have one beam, and a phase theta
        half = len(m1) // 2
        v = panel.beams(2 * m1[:half], m2[:half])[..., : panel.N1 * panel.N2 // 2]
        theta = np.exp(1j * np.pi / 4 * np.arange(4))[:, np.newaxis]
        a, b = (np.concatenate(np.broadcast_arrays(v, sign * theta * v), axis=-1) for sign in (1, -1))
    else:
        k1, k2 = np.transpose(_beam_offsets(panel.N1, panel.N2, layers))
        a, b = np.broadcast_arrays(panel.beams(m1, m2), panel.beams(m1 + panel.O1 * k1, m2 + panel.O2 * k2))
    first = np.stack([a, b, a, b][:layers], axis=-2)[:, :, :, np.newaxis]
    signs = np.array([1, -1] if layers == 2 else [1, 1, -1, -1][:layers])
    phi = 1j ** np.arange(4 if layers == 1 else 2)
    return np.concatenate(np.broadcast_arrays(first, np.outer(phi, signs)[..., np.newaxis] * first), axis=-1)


def _beam_offsets(N1: int, N2: int, layers: int) -> list[tuple[int, int]]:
    """(k1 / O1, k2 / O2) for each i13: Table 5.2.2.2.1-3 for two layers, and -4 for three or four."""
    if layers == 1:
        return [(0, 0)]
    if N2 == 1:
        return [(k1, 0) for k1 in range(0 if layers == 2 else 1, N1)][:4]
    if layers == 2:
        return [(0, 0), (1, 0), (0, 1), (1, 1) if N1 == N2 else (2, 0)]
    return [(1, 0), (0, 1), (1, 1), (2, 0)][: 3 if N1 == 2 else 4]
