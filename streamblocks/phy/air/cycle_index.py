"""Finds each burst's index in the pilot cycle, by sequential maximum-likelihood detection of its place word.

The word fades with the sync words, so the log-likelihood ratios (LLR) of bursts that came on time are added
up, each shifted by the blocks between them, until one index leads all others by enough.
"""

import numpy as np

from streamblocks.phy.air.layout import INDEX_WORD_LENGTH, BurstLayout
from streamblocks.phy.air.tables import DECISIVE_LLR

UNKNOWN = -1
MOST_WAITING = 64  # bursts that are held until their index is known

_MAX_LLR = 2 * DECISIVE_LLR  # so that one clear word can overturn it
_CLOCK_TOLERANCE = 1e-3  # of the time between two bursts, by which the clocks may differ


class CycleIndexDetector:
    def __init__(self, layout: BurstLayout) -> None:
        self._layout = layout
        self._words = layout.place_words.conj().T
        self._llr = np.zeros(layout.cycle)  # for each index of the last burst
        self._last_start: int | None = None
        self._waiting: list[int] = []  # the blocks by which each undecided burst came after the one before

    def decide(self, bursts: np.ndarray, starts: np.ndarray) -> list[int]:
        """The indices of the earliest bursts that have none yet. The rest wait for more evidence."""
        indices: list[int] = []
        cycle = self._layout.cycle
        for start, llr in zip(starts.tolist(), self._log_likelihoods(bursts), strict=True):
            blocks = self._blocks_since_last(start)
            if not blocks or llr.max() < -DECISIVE_LLR:  # off the timing, or it has no word of this cycle
                indices += self.give_up()
            if llr.max() < -DECISIVE_LLR:
                indices.append(UNKNOWN)
                continue
            self._last_start = start
            self._waiting.append(blocks)
            self._llr = self._llr[(np.arange(cycle) - blocks) % cycle] + llr
            self._llr = np.maximum(self._llr - self._llr.max(), -_MAX_LLR)
            if np.count_nonzero(self._llr > -DECISIVE_LLR) == 1:
                elapsed = np.cumsum(self._waiting)
                indices += ((self._llr.argmax() + elapsed - elapsed[-1]) % cycle).tolist()
                self._waiting = []
            elif len(self._waiting) > MOST_WAITING:
                indices.append(UNKNOWN)
                del self._waiting[0]
        return indices

    def give_up(self) -> list[int]:
        """Forget the timing. The bursts that wait get no index."""
        indices = [UNKNOWN] * len(self._waiting)
        self._waiting, self._last_start, self._llr = [], None, np.zeros_like(self._llr)
        return indices

    def _blocks_since_last(self, start: int) -> int:
        """0 if it is no whole number."""
        if self._last_start is None:
            return 0
        elapsed, block = start - self._last_start, self._layout.block_length
        blocks = round(elapsed / block)
        return (
            blocks if abs(elapsed - blocks * block) <= min(1 + _CLOCK_TOLERANCE * elapsed, block / 8) else 0
        )

    def _log_likelihoods(self, bursts: np.ndarray) -> np.ndarray:
        """(bursts, cycle): the log of how much likelier each word is, at the sync words' gain, than none."""
        size, after = self._layout.sync_length, self._layout.sync_length + self._layout.pilot_length
        symbols = bursts.astype(np.complex128)
        both = symbols[..., :size] + symbols[..., after : after + size]
        gains, received = both @ self._layout.sync_word.conj() / (2 * size), symbols[..., after + size :]
        energy = (np.abs(received) ** 2).sum(axis=(1, 2))[:, np.newaxis] + 1e-300
        expected = INDEX_WORD_LENGTH * (np.abs(gains) ** 2).sum(axis=1, keepdims=True)
        fits = (np.einsum("br,brn->bn", gains.conj(), received) @ self._words).real
        residual = np.maximum(energy - 2 * fits + expected, 1e-12 * energy)
        return received[0].size * np.log(energy / residual) if len(received) else residual
