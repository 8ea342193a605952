"""Joins the streams of several antennas, each cut at its own points, so that their samples line up."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamblocks.formats.gnuradio_stream import Chunk


class StreamBuffer:
    """The samples of one stream that have arrived and are not yet passed on.

    A sample's position is (run, index). A new run begins when the sender's index goes back, as on a restart.
    """

    def __init__(self) -> None:
        self._chunks: deque[tuple[int, Chunk]] = deque()
        self._run = 0
        self._expected: int | None = None

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def add(self, chunk: Chunk) -> None:
        first = (self._expected or 0) if chunk.first is None else chunk.first
        if self._expected is not None and first < self._expected:
            self._run += 1
        self._expected = first + chunk.size
        if chunk.size:
            self._chunks.append((self._run, chunk._replace(first=first)))

    @property
    def position(self) -> tuple[int, int]:
        run, chunk = self._chunks[0]
        return run, chunk.first or 0

    def contiguous(self) -> int:
        """How many samples follow `position` without a gap."""
        run, start = self.position
        end = start
        for its_run, chunk in self._chunks:
            if (its_run, chunk.first) != (run, end):
                break
            end += chunk.size
        return end - start

    def take(self, count: int) -> list[Chunk]:
        taken = []
        while count:
            run, chunk = self._chunks.popleft()
            if chunk.size > count:
                self._chunks.appendleft((run, chunk.cut(count, chunk.size)))
                chunk = chunk.cut(0, count)
            taken.append(chunk)
            count -= chunk.size
        return taken

    def discard_before(self, position: tuple[int, int]) -> None:
        while self and self.position < position:
            run, start = self.position
            size = self._chunks[0][1].size
            self.take(size if run < position[0] else min(size, position[1] - start))


def take_aligned(buffers: Sequence[StreamBuffer], most: int) -> Chunk | None:
    """Up to `most` consecutive samples that every buffer has. What one buffer lost is dropped from all."""
    while all(buffers) and len(positions := {buffer.position for buffer in buffers}) > 1:
        for buffer in buffers:
            buffer.discard_before(max(positions))
    if not all(buffers):
        return None
    first = buffers[0].position[1]
    count = min(most, *(buffer.contiguous() for buffer in buffers))
    taken = [buffer.take(count) for buffer in buffers]
    rows = [np.concatenate([chunk.samples for chunk in chunks], axis=1) for chunks in taken]
    # Antennas that share a radio repeat its tags.
    tags: dict[str, list] = {}
    for chunks in taken:
        known = set(tags)
        for tag in (tag for chunk in chunks for tag in chunk.tags):
            if (text := repr(tag)) not in known:
                tags.setdefault(text, []).append(tag)
    ordered = sorted((tag for same in tags.values() for tag in same), key=lambda tag: tag["offset"])
    samples = rows[0] if len(rows) == 1 else np.concatenate(rows)
    return Chunk(np.ascontiguousarray(samples, np.complex64), first, ordered)
