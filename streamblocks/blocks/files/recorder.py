"""Any edge into a file."""

from contextlib import suppress
from typing import Any

from streamblocks.block import Sink
from streamblocks.formats.paths import PathLike, check_output, writing
from streamblocks.formats.recording import RecordingWriter
from streamblocks.frame import Batch


class FrameRecorder(Sink):
    """Records every frame of an edge, with its seq, time, tags and metrics, for FrameReplay.

    If the process is killed, the file is readable up to the last whole frame.

    in: any kind

    path: the file; an older one is replaced when the first frame comes

    Example: FrameRecorder("received.frames")
    """

    def __init__(self, path: PathLike) -> None:
        self.writes = (check_output(path),)
        self._path = path
        self._writer: RecordingWriter | None = None
        self._frames = 0

    def start(self) -> None:
        self._frames = 0

    def process_batch(self, batch: Batch) -> None:
        with writing(self._path):
            self._opened().write(batch)
        self._frames += len(batch)

    def finish(self) -> None:
        with writing(self._path):
            self._opened().end()
            self._opened().close()

    def close(self) -> None:
        if self._writer:
            with suppress(OSError):  # the write that failed has been reported
                self._writer.close()
            self._writer = None

    def summary(self) -> dict[str, Any]:
        return {"file": str(self._path), "frames": self._frames}

    def _opened(self) -> RecordingWriter:
        self._writer = self._writer or RecordingWriter(self._path)
        return self._writer
