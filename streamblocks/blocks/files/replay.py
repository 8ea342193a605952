"""A recorded edge from a file."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamblocks._checks import positive_number
from streamblocks.block import Idle, Source
from streamblocks.formats.paths import PathLike
from streamblocks.formats.recording import RecordingReader
from streamblocks.frame import Frame
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.files")


class FrameReplay(Source):
    """Plays the frames that a FrameRecorder wrote. They get a new `t_ns`, so latencies are this run's.

    out: the kind that was recorded

    path:  the recording
    speed: 1 for the recorded pace, 2 for twice that; None for as fast as the frames are taken

    Example: FrameReplay("received.frames", speed=1)
    """

    def __init__(self, path: PathLike, *, speed: float | None = None) -> None:
        self.reads = (Path(path),)
        self._reader = RecordingReader(path)
        self._speed = None if speed is None else positive_number("speed", speed)
        self._frames = 0
        if first := next(iter(self._reader), None):
            shape = first.data.shape
            # Frames of IQ differ in length.
            self.outputs = (Port("out", first.kind, (*shape[:-1], None) if first.kind == "iq" else shape),)

    def generate(self) -> Iterator[Frame | Idle]:
        self._frames, began, first_ns = 0, time.monotonic(), None
        for frame in self._reader:
            due_ns = None
            if self._speed and frame.t_ns is not None:
                first_ns = frame.t_ns if first_ns is None else first_ns
                due = began + (frame.t_ns - first_ns) / 1e9 / self._speed
                while (wait := due - time.monotonic()) > 0:
                    yield Idle(seconds=wait)
                due_ns = time.time_ns() + int(wait * 1e9)
            self._frames += 1
            yield frame.replace(t_ns=due_ns)
        if not self._reader.complete:
            _log.warning("%s was cut short; played its %d whole frames", self.reads[0], self._frames)

    def summary(self) -> dict[str, Any]:
        return {"frames": self._frames, "complete": self._reader.complete}

    def setting(self) -> str:
        return str(self.reads[0])
