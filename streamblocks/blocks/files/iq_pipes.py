"""IQ from pipes, as `IqReader` gives it from files."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Idle
from streamblocks.blocks.files.descriptors import Pipe, is_pipe
from streamblocks.errors import InputError
from streamblocks.formats.iq.dataset import MAX_CHANNELS
from streamblocks.formats.iq.pipe import PipeReader
from streamblocks.formats.iq.raw import FORMATS, raw_type
from streamblocks.formats.iq.reading import CHUNK_VALUES, IqChunk
from streamblocks.formats.paths import PathLike, check_input
from streamblocks.formats.statements import Statement


class IqPipes:
    """Pipes of bare samples whose channels are stacked as antennas. The stream ends with the shortest."""

    def __init__(
        self,
        paths: Sequence[PathLike],
        sample_format: str | None,
        channels: int | None,
        timeout: float | None,
    ) -> None:
        self._pipes = [Pipe(path if is_pipe(path) else check_input(path)) for path in paths]
        self._types = []
        for path, pipe in zip(paths, self._pipes, strict=True):
            try:
                self._types.append(raw_type(Path(path), sample_format))
            except InputError:
                raise InputError(
                    f"{pipe.name} does not tell how samples are stored; set --sample-format to one of "
                    f"{', '.join(FORMATS)}"
                ) from None
        self.files = tuple(Path(pipe.path) for pipe in self._pipes)
        if len({os.path.realpath(file) for file in self.files}) < len(self.files):
            raise InputError("a pipe can be named only once; for antennas that take turns in one, set --vlen")
        self._channels = whole_number("channels", 1 if channels is None else channels, high=MAX_CHANNELS)
        self._timeout = timeout
        self.antennas = self._channels * len(self._pipes)
        self.problems: list[str] = []

    def statements(self) -> Iterator[Statement]:
        for pipe, sample_type in zip(self._pipes, self._types, strict=True):
            shape, axes = (self._channels, None), ("antennas", "samples")
            yield Statement("IQ", pipe.name, None, str(sample_type), shape, axes, ("bare samples",))

    def chunks(self, samples: int | None) -> Iterator[IqChunk | Idle]:
        """Whatever has come, up to `samples` an antenna at once."""
        size = samples or max(1, CHUNK_VALUES // self.antennas)
        with ExitStack() as stack:
            readers = []
            for pipe, sample_type in zip(self._pipes, self._types, strict=True):
                readers.append(PipeReader(pipe.name, pipe.open(), sample_type, self._channels))
                stack.callback(os.close, readers[-1].descriptor)
            first, last_received = 0, None
            while True:
                for reader in readers:
                    reader.fill(size)
                if count := min(size, *(reader.samples for reader in readers)):
                    yield IqChunk(np.concatenate([reader.take(count) for reader in readers]), first, [])
                    first, last_received = first + count, time.monotonic()
                    continue
                empty = [reader for reader in readers if not reader.samples]
                if ended := next((reader for reader in empty if reader.ended), None):
                    self._check_ending(ended, readers, first)
                    return
                left = None
                if self._timeout and last_received is not None:
                    left = last_received + self._timeout - time.monotonic()
                    if left <= 0:
                        return
                yield Idle(tuple(reader.descriptor for reader in empty), left)

    def _check_ending(self, ended: PipeReader, readers: list[PipeReader], samples: int) -> None:
        if not samples:
            raise InputError(
                f"{ended.name} ended before its first sample; did the program that writes it fail?"
            )
        if ended.spare_bytes:
            self.problems.append(f"the last {ended.spare_bytes} bytes of {ended.name} are not a whole sample")
        self.problems += [f"{each.name} is longer than {ended.name}" for each in readers if each.samples]
