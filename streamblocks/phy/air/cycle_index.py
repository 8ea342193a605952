"""Finds each burst's place in the pilot cycle."""

import numpy as np

from streamblocks.phy.air.layout import PLACE_LENGTH, BurstLayout
from streamblocks.phy.air.tables import SURE

UNKNOWN = -1
MOST_WAITING = 64

_MOST_CONVICTION = 2 * SURE  # so that one clear word can overturn it
_SLIP = 1e-3  # of the time between two bursts, by which the clocks may differ


class PlaceFinder:
    """The place word fades with the sync words, so bursts that came on time pool their evidence."""

    def __init__(self, layout: BurstLayout) -> None:
        self._layout = layout
        self._words = layout.place_words.conj().T
        self._nats = np.zeros(layout.cycle)  # for each place of the last burst
        self._last_start: int | None = None
        self._waiting: list[int] = []  # the blocks by which each undecided burst came after the one before

    def decide(self, bursts: np.ndarray, starts: np.ndarray) -> list[int]:
        """The places of the earliest bursts that have none yet, in order. The rest wait for more evidence."""
        places: list[int] = []
        cycle = self._layout.cycle
        for start, nats in zip(starts.tolist(), self._evidence(bursts), strict=True):
            blocks = self._blocks_since_last(start)
            if not blocks or nats.max() < -SURE:  # off the beat, or it has no word of this cycle
                places += self.give_up()
            if nats.max() < -SURE:
                places.append(UNKNOWN)
                continue
            self._last_start = start
            self._waiting.append(blocks)
            self._nats = self._nats[(np.arange(cycle) - blocks) % cycle] + nats
            self._nats = np.maximum(self._nats - self._nats.max(), -_MOST_CONVICTION)
            if np.count_nonzero(self._nats > -SURE) == 1:
                elapsed = np.cumsum(self._waiting)
                places += ((self._nats.argmax() + elapsed - elapsed[-1]) % cycle).tolist()
                self._waiting = []
            elif len(self._waiting) > MOST_WAITING:
                places.append(UNKNOWN)
                del self._waiting[0]
        return places

    def give_up(self) -> list[int]:
        """Forget the beat. The bursts that wait get no place."""
        places = [UNKNOWN] * len(self._waiting)
        self._waiting, self._last_start, self._nats = [], None, np.zeros_like(self._nats)
        return places

    def _blocks_since_last(self, start: int) -> int:
        """0 if it is no whole number."""
        if self._last_start is None:
            return 0
        elapsed, block = start - self._last_start, self._layout.block_length
        blocks = round(elapsed / block)
        return blocks if abs(elapsed - blocks * block) <= min(1 + _SLIP * elapsed, block / 8) else 0

    def _evidence(self, bursts: np.ndarray) -> np.ndarray:
        """(bursts, cycle): the log of how much likelier each word is, at the sync words' gain, than none."""
        size, after = self._layout.sync_length, self._layout.sync_length + self._layout.pilot_length
        symbols = bursts.astype(np.complex128)
        both = symbols[..., :size] + symbols[..., after : after + size]
        gains, heard = both @ self._layout.sync_word.conj() / (2 * size), symbols[..., after + size :]
        energy = (np.abs(heard) ** 2).sum(axis=(1, 2))[:, np.newaxis] + 1e-300
        expected = PLACE_LENGTH * (np.abs(gains) ** 2).sum(axis=1, keepdims=True)
        fits = (np.einsum("br,brn->bn", gains.conj(), heard) @ self._words).real
        left = np.maximum(energy - 2 * fits + expected, 1e-12 * energy)
        return heard[0].size * np.log(energy / left) if len(heard) else left
