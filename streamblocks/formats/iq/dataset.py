"""Where the samples of a recording lie, whatever its format."""

import io
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

from streamblocks.errors import FormatError
from streamblocks.formats.iq.sample_type import SampleType

MAX_CHANNELS = 2**16
PIECE_BYTES = 2**20

Tag = dict[str, Any]


class Stretch(NamedTuple):
    """Samples that are stored without a break, from the `position`-th stored sample on."""

    position: int
    byte: int
    stream_index: int  # of that sample; it runs ahead of `position` after a loss


class JoinedPieces(io.RawIOBase):
    """A file that reads as the pieces of bytes, one after another."""

    def __init__(self, pieces: Generator[bytes, None, None]) -> None:
        self._pieces, self._rest = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(filter(None, self._pieces), b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size

    def close(self) -> None:
        self._pieces.close()
        super().close()


@dataclass
class Dataset:
    """`tags` are sorted, and their offsets count stored samples. `problems` do not stop the reading."""

    files: tuple[Path, ...]
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    sample_type: SampleType
    channels: int
    stored_bytes: int
    stretches: list[Stretch] = field(default_factory=lambda: [Stretch(0, 0, 0)])
    tags: list[Tag] = field(default_factory=list)
    sample_rate: float | None = None
    sha512: str | None = None
    format: str = ""
    variable: str | None = None
    problems: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise FormatError(f"it must have 1 to {MAX_CHANNELS} channels, not {self.channels}")

    @property
    def step(self) -> int:
        """Bytes from one sample of a channel to the next."""
        return self.sample_type.bytes * self.channels

    @property
    def samples(self) -> int:
        return self.stored_bytes // self.step

    @property
    def frequency(self) -> float | None:
        """To which the radio was first tuned, in Hz."""
        values = (tag["value"] for tag in self.tags if tag["key"] == "rx_freq")
        return next((value for value in values if isinstance(value, float)), None)

    @property
    def jumps(self) -> list[tuple[int, int]]:
        """(position, index) at the start and wherever samples were lost."""
        jumps = [(0, self.stretches[0].stream_index)]
        for position, _, index in self.stretches[1:]:
            if index - position != jumps[-1][1] - jumps[-1][0]:
                jumps.append((position, index))
        return jumps
