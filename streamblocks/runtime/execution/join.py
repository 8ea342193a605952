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

    def take(self, wanted: int) -> list[Batch]:
        """One batch for each input, all with the same seqs; none if some input has to be waited for."""
        queues = self._queues
        batches: list[Batch] = []
        while not batches and all(map(_frames_in, queues)):
            if count := self._matching(wanted):
                batches = [queue.take(count) for queue in queues]
            else:
                newest = max(queue.batches[0].seq[0] for queue in queues)
                self.unmatched += sum(queue.discard_before(newest) for queue in queues)
        # While one input is empty the others hold more: its frames may be stuck behind theirs upstream.
        is_starved = not all(map(_frames_in, queues))
        for queue in queues:
            is_parking = is_starved and queue.frames
            queue.capacity = JOIN_FRAMES if is_parking else wanted
            queue.byte_capacity = JOIN_BYTES if is_parking else MAX_EDGE_BYTES
        if not batches:
            self._release_hopeless()
        return batches

    def _matching(self, count: int) -> int:
        """How many frames at the front of all queues have the same seqs."""
        first = self._queues[0].front(count).seq[:count]
        for queue in self._queues[1:]:
            other = queue.front(len(first)).seq[: len(first)]
            if other != first:
                first = [seq for seq, _ in takewhile(lambda pair: eq(*pair), zip(first, other, strict=False))]
        return len(first)

    def _release_hopeless(self) -> None:
        for queue in self._queues:
            if not queue.frames:
                continue
            full = queue.frames >= JOIN_FRAMES or queue.nbytes >= JOIN_BYTES
            for other in self._queues:
                if other.frames or not queue.frames:
                    continue
                if other.ended:
                    self.unmatched += queue.discard(queue.frames)
                elif full and other.mark >= queue.batches[-1].seq[-1]:
                    # The other path has seen all of these and passed on none. It may be holding the
                    # newest back, so only the oldest go.
                    self.unmatched += queue.discard(queue.frames // 4 + 1)
