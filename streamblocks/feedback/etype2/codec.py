"""The search for a good enhanced Type II report. The standard leaves it to the user."""

from __future__ import annotations

import numpy as np

from streamblocks.feedback.codec import Codec, Setting, phases_of
from streamblocks.feedback.etype2 import fields
from streamblocks.feedback.etype2.codebook import (
    AMPLITUDES,
    PHASES,
    REFERENCE_AMPLITUDES,
    UNREPORTED,
    Codebook,
    Layer,
    Pmi,
)

_REFERENCE_BEAMS = 3  # starts of the search, besides that from neighbouring subbands
_CONCENTRATION = 1.1  # above 1, so that of two rotations with like energy the one with fewer beams wins
_ROUNDS = 4  # from each start


class EnhancedTypeII(Codec):
    """combination: paramCombination-r16, from 1 to 8.

    The beams are those that hold the most energy. Each subband's eigenvector has a free phase, which decides
    how few delays describe it. So from several starts, quantising alternates with turning each subband
    towards the quantised precoder, and the best result is sent.
    """

    def __init__(self, setting: Setting, combination: int = 4) -> None:
        super().__init__(setting)
        self._book = Codebook(setting, combination)

    def encode(self, H: np.ndarray) -> np.ndarray:
        book = self._book
        V = self.eigenvectors(H)[book.panel.ports].swapaxes(0, 1).reshape(book.layers, 2, book.sites, book.N3)
        projections = book.bases.conj()[:, np.newaxis, np.newaxis] @ V
        energy = np.sum(np.abs(projections) ** 2, axis=-1)
        worth = np.sum(energy**_CONCENTRATION, axis=(1, 2))  # (rotations, beams)
        rotation = int(np.sort(worth)[:, -book.L :].sum(axis=1).argmax())
        beams = np.sort(np.argsort(worth[rotation])[-book.L :])
        targets = projections[rotation][:, :, beams].reshape(book.layers, 2 * book.L, book.N3)
        shares = map(len, np.array_split(range(book.most_coefficients), book.layers))
        return fields.write(book, Pmi(rotation, beams, list(map(self._best_layer, targets, shares))))

    def decode(self, bits: np.ndarray) -> np.ndarray:
        return self._book.precoder(fields.read(self._book, bits))

    def _best_layer(self, target: np.ndarray, count: int) -> Layer:
        """For the beams' weights (2 L, subbands), with at most `count` coefficients."""
        strongest = np.argsort(np.linalg.norm(target, axis=1))[-_REFERENCE_BEAMS:]
        steps = phases_of(np.vecdot(target.T[1:], target.T[:-1]))
        tried = []
        for turns in (*phases_of(target[strongest].conj()), np.cumprod([1, *steps])):
            for _ in range(_ROUNDS):
                layer = _quantised(np.fft.fft(target * turns), self._book.M, count)
                weights = layer.weights(self._book.N3)
                overlaps, norms = np.vecdot(target.T, weights.T), np.linalg.norm(weights, axis=0)
                # Coefficients may cancel on a subband, which would leave it no precoder.
                is_whole = norms.min() > REFERENCE_AMPLITUDES[1] * AMPLITUDES[0]
                tried.append((np.sum(np.abs(overlaps / norms) ** 2) if is_whole else -1, layer))
                turns = phases_of(overlaps)
        return max(tried, key=lambda each: each[0])[1]


def _quantised(taps: np.ndarray, M: int, count: int) -> Layer:
    """The `count` largest coefficients on the best M delays of `taps` (2 L, N3)."""
    strongest, first = divmod(int(np.abs(taps).argmax()), taps.shape[1])
    taps = np.roll(taps, -first, axis=1) / (taps[strongest, first] or 1)
    # A delay is worth the energy of those of its coefficients that are large enough to be sent.
    power = np.abs(taps) ** 2
    threshold = np.sort(power, axis=None)[-min(2 * count, power.size)]
    worth = np.maximum(power - threshold, 0).sum(axis=0)
    n3 = np.array([0, *np.sort(np.argsort(-worth[1:])[: M - 1]) + 1])

    sizes = np.abs(taps[:, n3])
    sizes[strongest, 0] = np.nextafter(max(1, sizes.max()), 2)  # the largest, even among equals or zeros
    sizes.flat[np.argsort(sizes, axis=None)[:-count]] = 0
    k1 = 1 + _nearest(sizes.reshape(2, -1).max(axis=1), REFERENCE_AMPLITUDES[1:])
    relative = sizes / REFERENCE_AMPLITUDES[k1].repeat(len(sizes) // 2)[:, np.newaxis]
    k2 = np.where(relative > AMPLITUDES[0] / 2, _nearest(relative, AMPLITUDES), UNREPORTED)
    c = np.rint(np.angle(taps[:, n3]) * PHASES / (2 * np.pi)).astype(int) % PHASES
    return Layer(n3, strongest, k1, k2, c)


def _nearest(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
