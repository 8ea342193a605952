"""Lines up the inputs of a block that has several, by seq."""

from __future__ import annotations

from itertools import takewhile
from operator import attrgetter, eq

from streamblocks.frame import Batch
from streamblocks.runtime.transport.limits import JOIN_BYTES, JOIN_FRAMES, MAX_EDGE_BYTES
from streamblocks.runtime.transport.queues import FrameQueue

_frames_in = attrgetter("frames")


class Join:
    """Seq rises on every input. A frame whose partners can no longer come is counted as unmatched."""

    def __init__(self, queues: list[FrameQueue]) -> None:
        self._queues = queues
        self.unmatched = 0

    def align(self) -> int:
        """Discard frames until all queues begin with the same seq. Gives the length of the shortest."""
        first, *others = queues = self._queues
        while waiting := min(map(_frames_in, queues)):
            seq = first.batches[0].seq[0]
            for queue in others:
                if queue.batches[0].seq[0] != seq:
                    break
            else:
                return waiting
            newest = max(queue.batches[0].seq[0] for queue in queues)
            self.unmatched += sum(queue.discard_before(newest) for queue in queues)
        self._raise_capacities()
        return 0

    def take(self, waiting: int, wanted: int) -> list[Batch]:
        """One batch from each of the aligned queues, all with the same seqs."""
        count = 1 if waiting == 1 else self._matching(min(waiting, wanted))
        batches = []
        for queue in self._queues:
            batches.append(queue.take(count))
            queue.capacity, queue.byte_capacity = wanted, MAX_EDGE_BYTES
        if count == waiting:
            self._raise_capacities()
        return batches

    def _raise_capacities(self) -> None:
        """While one input is empty the others hold more: its frames may be stuck behind theirs upstream."""
        for queue in self._queues:
            if queue.frames:
                queue.capacity, queue.byte_capacity = JOIN_FRAMES, JOIN_BYTES
                self._discard_unmatchable(queue)

    def _matching(self, count: int) -> int:
        """How many frames at the front of all queues have the same seqs."""
        first, *others = [queue.front(count).seq[:count] for queue in self._queues]
        for other in others:
            if other != first:
                first = [seq for seq, _ in takewhile(lambda pair: eq(*pair), zip(first, other, strict=False))]
        return len(first)

    def _discard_unmatchable(self, queue: FrameQueue) -> None:
        for other in self._queues:
            if other.frames or not queue.frames:
                continue
            if other.ended:
                self.unmatched += queue.discard(queue.frames)
            elif queue.space() <= 0 and other.mark >= queue.batches[-1].seq[-1]:
                # The other path has seen all of these and passed on none. It may be holding the newest
                # back, so only the oldest go.
                self.unmatched += queue.discard(queue.frames // 4 + 1)
