"""IQ from files."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any

from streamblocks._checks import positive_number, whole_number
from streamblocks.block import Idle, Source
from streamblocks.formats.iq import IqReader
from streamblocks.formats.paths import PathLike
from streamblocks.frame import Frame
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.files")

_PACED_FRAMES_PER_SECOND = 200
_FRAME_VALUES = 2**18  # enough that what each block spends on a frame is small beside its samples


class IqFileSource(Source):
    """Streams a SigMF recording, collection or archive, a raw IQ file or a WAV file, in constant memory.

    tags["first_sample"] is the stream index of a frame's first sample. tags["stream"] holds the sample
    rate, and SigMF captures and annotations, as stream tags.

    out: iq (antennas, samples), complex64; integers are scaled to [-1, 1)

    path:          the file, or a list of files whose channels are stacked as antennas
    sample_format: of a raw file whose name does not tell: "cf32", "cs16", "cs8", "cu8", "cs32" or "cf64"
    channels:      streams interleaved in a raw file
    frame_samples: the most samples an antenna in one frame
    pace:          samples a second to play at; None for as fast as they are taken

    Example: IqFileSource("capture.sigmf-meta")
    """

    def __init__(
        self,
        path: PathLike | Sequence[PathLike],
        *,
        sample_format: str | None = None,
        channels: int | None = None,
        frame_samples: int | None = None,
        pace: float | None = None,
    ) -> None:
        self._arguments: dict[str, Any] = {
            "paths": path,
            "sample_format": sample_format,
            "channels": channels,
        }
        reader = IqReader(**self._arguments)
        self.reads, self.antennas = reader.files, reader.antennas
        self.outputs = (Port("out", "iq", (reader.antennas, None)),)
        self._setting = (
            f"{reader.files[0]}: {reader.antennas} x {reader.samples} samples, {reader.sample_type}"
        )
        self._size = None if frame_samples is None else whole_number("frame_samples", frame_samples)
        self._pace = None if pace is None else positive_number("pace", pace)
        if self._pace and not self._size:
            self._size = max(1, min(int(self._pace / _PACED_FRAMES_PER_SECOND), 2**16 // self.antennas))
        self._size = self._size or max(1, _FRAME_VALUES // self.antennas)
        self._samples = 0

    def generate(self) -> Iterator[Frame | Idle]:
        reader = IqReader(**self._arguments)
        self._samples, began = 0, time.monotonic()
        for seq, chunk in enumerate(reader.chunks(self._size)):
            while self._pace and (wait := began + self._samples / self._pace - time.monotonic()) > 0:
                yield Idle(seconds=wait)
            self._samples += chunk.samples.shape[1]
            tags = {"first_sample": chunk.first_sample} | ({"stream": chunk.tags} if chunk.tags else {})
            yield Frame("iq", seq, chunk.samples, tags=tags)
        for problem in reader.problems:
            _log.warning("%s", problem)

    def summary(self) -> dict[str, Any]:
        return {"samples": self._samples}

    def setting(self) -> str:
        return self._setting
