"""Frames that wait, in order, kept as the batches in which they came."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

from streamblocks.frame import Batch, can_stack, stack
from streamblocks.runtime.transport.limits import MAX_EDGE_BYTES, MIN_WINDOW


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
        """The first batch, grown to `wanted` frames where those behind it have its shape."""
        batches = self.batches
        if len(batches) > 1 and len(batches[0].seq) < wanted:
            run = [batches.popleft()]
            frames = len(run[0].seq)
            while batches and frames < wanted and can_stack(run[0], batches[0]):
                frames += len(batches[0].seq)
                run.append(batches.popleft())
            batches.appendleft(stack(run))
        return batches[0]

    def take(self, most: int) -> Batch:
        """Remove up to `most` frames of the first batch."""
        batch = self.batches[0]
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

    def drop_stale(self, oldest_ns: int) -> None:
        """Drop frames from before `oldest_ns`. The newest stays, so a slow block still gives output."""
        while self.frames > 1:
            stamps = self.batches[0].t_ns or ()
            stale = next((i for i, t in enumerate(stamps) if t is None or t >= oldest_ns), len(stamps))
            if not stale:
                return
            self.dropped += self.discard(min(stale, self.frames - 1))
