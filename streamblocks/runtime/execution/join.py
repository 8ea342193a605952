"""Lines up the inputs of a block that has several, by seq."""

from __future__ import annotations

from streamblocks.frame import Batch
from streamblocks.runtime.transport.limits import JOIN_BYTES, JOIN_FRAMES, MAX_EDGE_BYTES
from streamblocks.runtime.transport.queues import FrameQueue


class Join:
    """Seq rises on every input. A frame whose partners can no longer come is counted as unmatched."""

    def __init__(self, queues: list[FrameQueue]) -> None:
        self._queues = queues
        self.unmatched = 0

    def take(self, wanted: int) -> list[Batch] | None:
        """One batch an input, all with the same seqs; None if some input has to be waited for."""
        queues = self._queues
        while count := min([queue.frames for queue in queues]):
            count = min(count, wanted)
            seqs = [queue.front(count).seq for queue in queues]
            count = min(count, *map(len, seqs))
            first = seqs[0][:count]
            for other in seqs[1:]:
                if other[:count] != first:
                    count = next((i for i in range(count) if other[i] != first[i]), count)
            if count:
                return [queue.take(count) for queue in queues]
            newest = max(seq[0] for seq in seqs)
            self.unmatched += sum(queue.discard_before(newest) for queue in queues)
        self._release_hopeless()
        return None

    def size_queues(self, wanted: int) -> None:
        """While one input is empty the others hold more: its frames may be stuck behind theirs upstream."""
        starved = not all(queue.frames for queue in self._queues)
        for queue in self._queues:
            parking = starved and queue.frames > 0
            queue.capacity = JOIN_FRAMES if parking else wanted
            queue.byte_capacity = JOIN_BYTES if parking else MAX_EDGE_BYTES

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
