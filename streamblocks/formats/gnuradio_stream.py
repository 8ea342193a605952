"""A message of GNU Radio's ZeroMQ stream blocks: [tag header, with pass_tags][items]."""

import struct
from typing import Any, NamedTuple

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.formats.packing import check_frame_bytes
from streamblocks.formats.pmt import CURRENT, Dialect, PmtReader, encode_pmt
from streamblocks.formats.pmt_values import from_plain, to_plain

MAX_HEADER_BYTES = 2**19

SAMPLE = np.dtype("<c8")
COMPLEX = SampleType(np.dtype("<f4"))
_MAGIC = b"\xf0\x5f"
_VERSION = 1
_START = "<2sBQQ"  # magic, version, index of the first item, number of tags


class Chunk(NamedTuple):
    """Consecutive items of a stream.

    samples: (vlen, items) complex64
    first:   absolute index of the first item; None when the message does not say
    tags:    each {"offset": absolute index, "key": text, "value": plain value}
    """

    samples: np.ndarray
    first: int | None
    tags: list[dict[str, Any]]

    @property
    def size(self) -> int:
        return self.samples.shape[1]

    def cut(self, start: int, stop: int) -> "Chunk":
        """Items `start` to `stop` of this chunk, with their tags."""
        if self.first is None:
            return Chunk(self.samples[:, start:stop], None, [])
        low, high = self.first + start, self.first + min(stop, self.size)
        return Chunk(
            self.samples[:, start:stop], low, [tag for tag in self.tags if low <= tag["offset"] < high]
        )


def decode_chunk(
    message: bytes | memoryview,
    *,
    vlen: int = 1,
    pass_tags: bool = False,
    dialect: Dialect = CURRENT,
    sample_type: SampleType = COMPLEX,
) -> Chunk:
    """The items in `message`. An error names the setting on which the two ends differ."""
    if not pass_tags and has_header(message, dialect, sample_type.bytes):
        raise FormatError(
            "the sender has Pass Tags on, but this end has it off: use pass_tags=True (--pass-tags)"
        )
    first, tags, start = _read_header(message, dialect) if pass_tags and len(message) else (None, [], 0)
    size, item = len(message) - start, vlen * sample_type.bytes
    check_frame_bytes(size)
    if size % item:
        raise FormatError(
            f"{size} bytes of samples are not a whole number of {item}-byte items: "
            f"the sender's type must be {sample_type} and its vector length {vlen}"
        )
    if sample_type == COMPLEX:
        samples = np.frombuffer(message[start:], SAMPLE).reshape(-1, vlen).T
    else:
        samples = sample_type.decode(np.frombuffer(message[start:], np.uint8), vlen)
    chunk = Chunk(samples, first, tags)
    return chunk.cut(0, chunk.size) if tags else chunk


def encode_chunk(
    chunk: Chunk, *, pass_tags: bool = False, dialect: Dialect = CURRENT, stored: np.ndarray | None = None
) -> bytes:
    """`stored` is what `SampleType.encode` gave, for a stream of another type than COMPLEX."""
    items = (chunk.samples.T.astype(SAMPLE, copy=False) if stored is None else stored).tobytes()
    if not pass_tags:
        return items
    parts = [struct.pack(_START, _MAGIC, _VERSION, chunk.first or 0, len(chunk.tags))]
    for tag in chunk.tags:
        key, value, source = tag["key"], from_plain(tag["key"], tag["value"]), False
        parts += [
            struct.pack("<Q", tag["offset"]),
            *(encode_pmt(part, dialect) for part in (key, value, source)),
        ]
    return b"".join([*parts, items])


def has_header(message: bytes | memoryview, dialect: Dialect, sample_bytes: int) -> bool:
    """Samples can start like a header by chance, so the rest has to fit too."""
    if message[:2] != _MAGIC:
        return False
    try:
        start = _read_header(message, dialect)[2]
    except FormatError:
        return False
    return (len(message) - start) % sample_bytes == 0


def _read_header(message: bytes | memoryview, dialect: Dialect) -> tuple[int, list[dict[str, Any]], int]:
    if message[:2] != _MAGIC:
        raise FormatError(
            "this end has pass_tags on, but the message has no tag header: "
            "set Pass Tags to Yes in the sender, or leave out pass_tags (--pass-tags) here"
        )
    reader = PmtReader(memoryview(message)[:MAX_HEADER_BYTES], dialect)
    tags = []
    try:
        _, version, first, count = reader.numbers(_START)
        if version != _VERSION:
            raise FormatError(f"its version is {version}, not {_VERSION}")
        if first >= 2**62:
            raise FormatError(f"its sample index {first} is out of range")
        for _ in range(count):
            (offset,), key, value, _source = reader.numbers("<Q"), reader.read(), reader.read(), reader.read()
            tags.append({"offset": offset, "key": str(key), "value": to_plain(value)})
    except FormatError as error:
        raise FormatError(f"bad tag header (of at most {MAX_HEADER_BYTES} bytes): {error}") from None
    return first, tags, reader.position
