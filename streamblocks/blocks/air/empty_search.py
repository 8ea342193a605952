"""Keeps samples while no burst has been found, and says why there may be none."""

import numpy as np

from streamblocks.phy.air import BurstLayout
from streamblocks.phy.air.link_report import FrontEnd
from streamblocks.phy.receiver.diagnosis import likely_cause

_VALUES = 2**18  # looked at, over all antennas: enough for a few bursts at 64 samples per symbol
_BLOCKS = 24  # that must have gone by, since a link may begin with a fade
_MOST_VALUES = 2**21


class EmptySearch:
    """A sender may start late, so it looks again each time the stream has grown eightfold."""

    def __init__(self, layout: BurstLayout, antennas: int, resampled_by: float) -> None:
        self._layout, self._resampled_by = layout, resampled_by
        blocks = int(_BLOCKS * layout.block_length * (layout.samples_per_symbol or 1))
        self._wanted = max(min(max(_VALUES // antennas, blocks), _MOST_VALUES // antennas), 1)
        self._pieces: list[np.ndarray] = []
        self._held = self._seen = 0
        self._due = max(self._wanted, blocks)
        self.cause: str | None = None

    def add(self, samples: np.ndarray, front_end: FrontEnd) -> bool:
        """True once, when the cause has become known."""
        if self.cause:
            return False
        self._pieces.append(_as_read(samples[:, -self._wanted :], front_end))
        self._held, self._seen = self._held + self._pieces[-1].shape[1], self._seen + samples.shape[1]
        while self._held - self._pieces[0].shape[1] >= self._wanted:
            self._held -= self._pieces.pop(0).shape[1]
        if self._seen < self._due:
            return False
        self._due = 8 * self._seen
        self.look()
        return self.cause is not None

    def look(self) -> None:
        if self._held and not self.cause:
            self.cause = likely_cause(np.concatenate(self._pieces, axis=1), self._layout, self._resampled_by)


def _as_read(samples: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """With the front end's corrections undone, since the bytes may have to be read as another type."""
    dc, image = front_end.dc[:, np.newaxis], front_end.image[:, np.newaxis]
    if not (dc.any() or image.any()):
        return samples.astype(np.complex64)
    with np.errstate(all="ignore"):
        return ((samples + image * samples.conj()) / (1 - np.abs(image) ** 2) + dc).astype(np.complex64)
