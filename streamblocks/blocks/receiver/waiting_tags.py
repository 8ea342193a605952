"""Holds the tags of a stream until the bursts that they go with are found."""

from collections import deque
from typing import Any

from streamblocks.blocks.receiver.stream_tags import FRONT_END

LIMIT = 4096  # tags of each kind that may wait

_POSITIONAL = ("stream", "first_sample", FRONT_END)


class WaitingTags:
    """A burst gets every stream tag before its end that no earlier burst got, with its offset unchanged.

    It also gets the other tags of the frame in which it starts.
    """

    def __init__(self) -> None:
        self._stream: deque[dict[str, Any]] = deque()
        self._frames: deque[tuple[int, dict[str, Any]]] = deque()
        self.lost = 0

    def add(self, tags: dict[str, Any], first_sample: int) -> None:
        self._stream.extend(sorted(tags.get("stream", ()), key=lambda tag: tag["offset"]))
        own = {key: value for key, value in tags.items() if key not in _POSITIONAL}
        if own or (self._frames and self._frames[-1][1]):
            self._frames.append((first_sample, own))

    def take(self, starts: list[int], length: int) -> list[dict[str, Any]] | None:
        """The tags of bursts at `starts`; None if there are none."""
        if not self._stream and not self._frames:
            return None
        return [self._take_one(start, start + length) for start in starts]

    def drop_excess(self) -> None:
        """While no burst is found, only the newest wait."""
        while len(self._stream) > LIMIT:
            self._stream.popleft()
            self.lost += 1
        while len(self._frames) > LIMIT:
            self._frames.popleft()

    def restart(self) -> None:
        """The sample indices begin anew, so the waiting tags belong to no burst that is still to come."""
        self.lost += len(self._stream)
        self._stream.clear()
        self._frames.clear()

    def _take_one(self, start: int, end: int) -> dict[str, Any]:
        while len(self._frames) > 1 and self._frames[1][0] <= start:
            self._frames.popleft()
        tags = dict(self._frames[0][1]) if self._frames and self._frames[0][0] <= start else {}
        while self._stream and self._stream[0]["offset"] < end:
            tags.setdefault("stream", []).append(self._stream.popleft())
        return tags
