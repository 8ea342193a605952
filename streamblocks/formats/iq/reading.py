"""Reads IQ files piece by piece, in constant memory."""

import hashlib
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import FormatError, InputError
from streamblocks.formats.iq.dataset import Dataset, Tag
from streamblocks.formats.iq.recognising import describe
from streamblocks.formats.paths import PathLike, reading
from streamblocks.formats.statements import Statement

CHUNK_VALUES = 2**16


class IqChunk(NamedTuple):
    """complex64 `samples` (antennas, n) from the stream index `first_sample` on, and the tags on them."""

    samples: np.ndarray
    first_sample: int
    tags: list[Tag]


class IqReader:
    """One IQ file, or several whose channels are stacked as antennas. The first one's tags are used.

    `sample_format` (such as "cs16") and `channels` describe raw files; other formats describe themselves.
    """

    def __init__(
        self,
        paths: PathLike | Sequence[PathLike],
        *,
        sample_format: str | None = None,
        channels: int | None = None,
    ) -> None:
        paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if not paths:
            raise InputError("name at least one IQ file")
        channels = None if channels is None else whole_number("channels", channels)
        self._datasets = [found for path in paths for found in describe(Path(path), sample_format, channels)]
        first = self._datasets[0]
        self.files = tuple(dict.fromkeys([*map(Path, paths), *(f for d in self._datasets for f in d.files)]))
        self.antennas = sum(dataset.channels for dataset in self._datasets)
        self.samples = min(dataset.samples for dataset in self._datasets)
        self.sample_rate = first.sample_rate
        self.sample_type = str(first.sample_type)
        for dataset in self._datasets:
            name = dataset.files[-1]
            if dataset.jumps != first.jumps:
                raise InputError(f"{name} and {first.files[-1]} do not cover the same sample indices")
            dataset.problems += _disagreements(dataset, first)
            if longer := dataset.samples - self.samples:
                dataset.problems.append(f"{name} is {longer} samples longer than the rest")
            if spare := dataset.stored_bytes % dataset.step:
                dataset.problems.append(f"the last {spare} bytes of {name} are not a whole sample")
        self.problems = [problem for dataset in self._datasets for problem in dataset.problems]
        """Flaws that do not stop the reading. A wrong checksum shows only after the last chunk."""

    def statements(self) -> Iterator[Statement]:
        for dataset in self._datasets:
            rate = [f"{dataset.sample_rate:,.10g} samples per second"] if dataset.sample_rate else []
            yield Statement(
                "IQ",
                str(dataset.files[-1]),
                dataset.variable,
                str(dataset.sample_type),
                (dataset.channels, dataset.samples),
                ("antennas", "samples"),
                (dataset.format, *rate),
                tuple(dataset.problems),
            )

    def chunks(self, samples: int | None = None) -> Iterator[IqChunk]:
        """Pieces of at most `samples` samples an antenna. None spans a loss of samples."""
        size = (
            whole_number("samples", samples) if samples is not None else max(1, CHUNK_VALUES // self.antennas)
        )
        first = self._datasets[0]
        rate: Tag = {"offset": 0, "key": "rx_rate", "value": first.sample_rate}
        tags = [rate, *first.tags] if first.sample_rate else first.tags
        offsets = [tag["offset"] for tag in tags]
        jumps = first.jumps
        ends = [min(position, self.samples) for position, _ in jumps[1:]] + [self.samples]
        with ExitStack() as stack:
            cursors = [stack.enter_context(self._opened(dataset)) for dataset in self._datasets]
            for (begin, index), end in zip(jumps, ends, strict=True):
                for start in range(begin, end, size):
                    stop = min(start + size, end)
                    rows = [cursor.read(start, stop) for cursor in cursors]
                    on_chunk = tags[bisect_left(offsets, start) : bisect_left(offsets, stop)]
                    yield IqChunk(
                        rows[0] if len(rows) == 1 else np.concatenate(rows),
                        start + index - begin,
                        [tag | {"offset": tag["offset"] + index - begin} for tag in on_chunk],
                    )

    @contextmanager
    def _opened(self, dataset: Dataset) -> Iterator["_Cursor"]:
        with reading(dataset.files[-1]):
            opened = dataset.open()
        with opened as file:
            cursor = _Cursor(dataset, file)
            yield cursor
            if not cursor.checksum_holds():
                self.problems.append(f"{dataset.files[-1]} does not match the checksum in its metadata")


def _disagreements(dataset: Dataset, first: Dataset) -> list[str]:
    """Files that are stacked as antennas must come from one receiver."""
    settings = {
        "sample rate": (dataset.sample_rate, first.sample_rate),
        "frequency": (dataset.frequency, first.frequency),
    }
    return [
        f"the {name} of {dataset.files[-1]} is {own:.10g} Hz, but {used:.10g} Hz of {first.files[-1]} is used"
        for name, (own, used) in settings.items()
        if own and used and own != used
    ]


class _Cursor:
    """Reads a dataset from front to back, and hashes it on the way if it has a checksum."""

    def __init__(self, dataset: Dataset, file: IO[bytes]) -> None:
        self._dataset, self._file = dataset, file
        self._positions = [stretch.position for stretch in dataset.stretches] + [dataset.samples]
        self._hash = hashlib.sha512() if dataset.sha512 else None
        self._byte = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        dataset, step = self._dataset, self._dataset.step
        stored = np.empty((stop - start) * step, np.uint8)
        position = start
        with reading(dataset.files[-1]):
            while position < stop:
                number = bisect_right(self._positions, position) - 1
                stretch, end = dataset.stretches[number], min(stop, self._positions[number + 1])
                self._skip_to(stretch.byte + (position - stretch.position) * step)
                part = stored[(position - start) * step : (end - start) * step].data
                if self._file.readinto(part) != len(part):  # type: ignore[attr-defined]
                    raise FormatError("it ends before its last sample")
                self._count(part)
                position = end
        return dataset.sample_type.decode(stored, dataset.channels)

    def checksum_holds(self) -> bool:
        if self._hash is None:
            return True
        with reading(self._dataset.files[-1]):
            self._skip_to(2**63)
        return self._hash.hexdigest() == self._dataset.sha512

    def _skip_to(self, byte: int) -> None:
        while self._byte < byte and (skipped := self._file.read(min(byte - self._byte, 2**20))):
            self._count(skipped)

    def _count(self, part: bytes | memoryview) -> None:
        self._byte += len(part)
        if self._hash:
            self._hash.update(part)
