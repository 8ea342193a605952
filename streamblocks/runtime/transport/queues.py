"""Frames that wait, in order, kept as the batches in which they came."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

from streamblocks.frame import Batch, can_stack, copied, stack
from streamblocks.runtime.transport.limits import BATCH_BYTES, MAX_EDGE_BYTES, MIN_WINDOW


def detached(batch: Batch) -> Batch:
    """A copy that the block which gave `batch` cannot change any more."""
    return Batch(
        batch.kind,
        batch.seq.copy() if type(batch.seq) is list else list(map(int, batch.seq)),
        batch.data.copy(),
        batch.t_ns,
        batch.tags and [copied(tags) if tags else {} for tags in batch.tags],
        batch.metrics.copy(),
    )


class FrameQueue:
    """The consumer sets `capacity` and `byte_capacity`; whoever fills the queue stops when `space` is 0."""

    __slots__ = ("batches", "byte_capacity", "capacity", "dropped", "ended", "frames", "mark", "nbytes")

    def __init__(self) -> None:
        self.batches: deque[Batch] = deque()
        self.frames = self.nbytes = self.dropped = 0
        self.capacity, self.byte_capacity = MIN_WINDOW, MAX_EDGE_BYTES
        self.mark = -1
        self.ended = False

    def space(self) -> int:
        return self.capacity - self.frames if self.nbytes < self.byte_capacity else 0

    def put(self, batch: Batch) -> None:
        self.batches.append(batch)
        self.frames += len(batch.seq)
        self.nbytes += batch.data.nbytes

    def front(self, wanted: int) -> Batch:
        """The first batch, grown towards `wanted` frames where those behind it have its shape."""
        batches = self.batches
        if len(batches[0].seq) < wanted and len(batches) > 1:
            run = [batches.popleft()]
            frames, nbytes = len(run[0].seq), run[0].data.nbytes
            while batches and frames < wanted and nbytes < BATCH_BYTES and can_stack(run[0], batches[0]):
                frames, nbytes = frames + len(batches[0].seq), nbytes + batches[0].data.nbytes
                run.append(batches.popleft())
            batches.appendleft(stack(run))
        return batches[0]

    def take(self, most: int) -> Batch:
        """Remove up to `most` frames, as one batch."""
        if self.frames <= most and len(self.batches) == 1:
            self.frames = self.nbytes = 0
            return self.batches.pop()
        batch = self.front(most)
        if len(batch.seq) <= most:
            self.batches.popleft()
        else:
            self.batches[0], batch = batch[most:], batch[:most]
        self.frames -= len(batch.seq)
        self.nbytes -= batch.data.nbytes
        return batch

    def discard(self, frames: int) -> int:
        left = frames
        while left > 0:
            left -= len(self.take(left))
        return frames

    def discard_before(self, seq: int) -> int:
        before = self.frames
        while self.batches and self.batches[0].seq[0] < seq:
            self.take(max(bisect_left(self.batches[0].seq, seq), 1))
        return before - self.frames

    def drop_oldest(self, keep: int) -> None:
        """Make room on a lossy edge. The newest frame always stays."""
        if self.frames > keep:
            self.dropped += self.discard(self.frames - keep)
        while self.nbytes > MAX_EDGE_BYTES and self.frames > 1:
            self.dropped += self.discard(1)

    def drop_stale(self, oldest_ns: float) -> None:
        """Drop frames from before `oldest_ns`. The newest stays, so a slow block still gives output."""
        while self.frames > 1:
            stamps = self.batches[0].t_ns or ()
            stale = next((i for i, t in enumerate(stamps) if t is None or t >= oldest_ns), len(stamps))
            if not stale:
                return
            self.dropped += self.discard(min(stale, self.frames - 1))
