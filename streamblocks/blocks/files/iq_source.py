"""IQ from files."""

import logging
import os
import time
from collections.abc import Iterator, Sequence
from typing import Any

from streamblocks._checks import positive_number, whole_number
from streamblocks.block import Idle, Source
from streamblocks.blocks.files.descriptors import is_pipe
from streamblocks.blocks.files.iq_pipes import IqPipes
from streamblocks.formats.iq import IqReader
from streamblocks.formats.paths import PathLike
from streamblocks.formats.statements import state
from streamblocks.frame import Frame
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.files")

_PACED_FRAMES_PER_SECOND = 200
_FRAME_VALUES = 2**18  # enough that what each block spends on a frame is small beside its samples


class IqFileSource(Source):
    """Streams SigMF, raw IQ, WAV, SDRangel's or a File Meta Sink's file, an array or a pipe, in flat memory.

    tags["first_sample"] is the stream index of a frame's first sample. tags["stream"] holds the sample
    rate, and the file's captures, annotations and tags, as stream tags.

    out: iq (antennas, samples), complex64; integers are scaled to [-1, 1)

    path:          the file, a FIFO or "-" for standard input, or a list of those whose channels are
                   stacked as antennas
    sample_format: of a raw file or pipe whose name does not tell: "cf32", "cs16", "cs8", "cu8", "cu16",
                   "cs32" or "cf64"
    channels:      streams interleaved in a raw file or pipe
    frame_samples: the most samples an antenna in one frame
    pace:          samples per second to play at; None for as fast as they are taken
    timeout:       end when a pipe that has begun pauses for this many seconds

    Example: IqFileSource("capture.sigmf-meta")
    """

    outputs: tuple[Port, ...] = (Port("out", "iq", (None, None)),)

    def __init__(
        self,
        path: PathLike | Sequence[PathLike],
        *,
        sample_format: str | None = None,
        channels: int | None = None,
        frame_samples: int | None = None,
        pace: float | None = None,
        timeout: float | None = None,
    ) -> None:
        paths = [path] if isinstance(path, str | os.PathLike) else list(path)
        self._arguments: dict[str, Any] = {
            "paths": paths,
            "sample_format": sample_format,
            "channels": channels,
        }
        timeout = None if timeout is None else positive_number("timeout", timeout)
        self._pipes = IqPipes(**self._arguments, timeout=timeout) if any(map(is_pipe, paths)) else None
        reader = self._pipes or IqReader(**self._arguments)
        self.reads, self.antennas = reader.files, reader.antennas
        self.sample_rate = reader.sample_rate if isinstance(reader, IqReader) else None
        self.outputs = (Port("out", "iq", (reader.antennas, None)),)
        statements = list(reader.statements())
        for statement in statements:
            state(statement)
        if isinstance(reader, IqReader):
            self._setting = f"{reader.files[0]}: {reader.antennas} x {reader.samples} samples"
        else:
            self._setting = f"{statements[0].file}: {reader.antennas} x any samples"
        self._setting += f", {statements[0].sample_type}"
        self._size = None if frame_samples is None else whole_number("frame_samples", frame_samples)
        self._pace = None if pace is None else positive_number("pace", pace)
        if self._pace and not self._size:
            self._size = max(1, min(int(self._pace / _PACED_FRAMES_PER_SECOND), 2**16 // self.antennas))
        self._size = self._size or max(1, _FRAME_VALUES // self.antennas)
        self._samples = 0

    def generate(self) -> Iterator[Frame | Idle]:
        reader = self._pipes or IqReader(**self._arguments)
        stated = len(reader.problems)
        self._samples, seq, began = 0, 0, time.monotonic()
        for chunk in reader.chunks(self._size):
            if isinstance(chunk, Idle):
                yield chunk
                continue
            due_ns = None
            if self._pace:
                while (wait := began + self._samples / self._pace - time.monotonic()) > 0:
                    yield Idle(seconds=wait)
                due_ns = time.time_ns() + int(wait * 1e9)
            self._samples += chunk.samples.shape[1]
            tags = {"first_sample": chunk.first_sample} | ({"stream": chunk.tags} if chunk.tags else {})
            yield Frame("iq", seq, chunk.samples, due_ns, tags)
            seq += 1
        for problem in reader.problems[stated:]:
            _log.warning("warning: %s", problem)

    def summary(self) -> dict[str, Any]:
        return {"samples": self._samples}

    def setting(self) -> str:
        return self._setting
