"""WAV and RF64 with I and Q as a pair of channels, one pair an antenna."""

import io
import struct
from collections.abc import Generator
from pathlib import Path

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.iq.dataset import PIECE_BYTES, Dataset, JoinedPieces
from streamblocks.formats.iq.riff import UNKNOWN_SIZE, RiffChunks, is_wav
from streamblocks.formats.iq.sample_type import SampleType

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): "<i4",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}
_FORMAT = struct.Struct("<HHIIHH")
_SUBFORMAT = slice(24, 26)


def describe_wav(path: Path) -> Dataset:
    with path.open("rb") as file:
        if not is_wav(file.read(12)):
            raise FormatError("it is not a little-endian WAV file")
        chunks = RiffChunks(file)
        count = stored_bytes = 0
        for _, size in chunks.data():
            count, stored_bytes = count + 1, stored_bytes + size
    if not count or len(chunks.format) < _FORMAT.size:
        raise FormatError("the WAV file lacks its format or its data")
    coding, channels, rate, _, step, bits = _FORMAT.unpack_from(chunks.format)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(chunks.format[_SUBFORMAT], "little")
    # Bits that do not fill their bytes lie at the top, so 12 are read as 16.
    width = 4 if 16 < bits < 32 and step == 4 * channels else -(-bits // 8)
    if (coding, width) not in _COMPONENTS or (coding == _FLOAT and bits % 32):
        raise FormatError(f"WAV coding {coding} with {bits} bits is neither plain PCM nor floating point")
    if channels % 2:
        raise FormatError(f"IQ takes a pair of WAV channels for each antenna, but there are {channels}")
    return Dataset(
        (path,),
        lambda: io.BufferedReader(JoinedPieces(_samples(path))),
        SampleType(np.dtype(_COMPONENTS[coding, width]), packed=width == 3),
        channels // 2,
        stored_bytes,
        sample_rate=float(rate) or None,
        format="WAV" if count == 1 else f"WAV in {count} data chunks",
        problems=[f"{path}: {chunks.problem}"] if chunks.problem else [],
    )


def _samples(path: Path) -> Generator[bytes, None, None]:
    """The chunks are walked again and not remembered, as there may be millions."""
    with path.open("rb") as file:
        for start, size in RiffChunks(file).data():
            file.seek(start)
            for done in range(0, size, PIECE_BYTES):
                yield file.read(min(size - done, PIECE_BYTES))


def wav_header(sample_type: SampleType, antennas: int, rate: float, size: int) -> bytes:
    """Always of the same length: a JUNK chunk keeps room for the sizes of a file over 4 GiB."""
    step, bits = antennas * sample_type.bytes, 4 * sample_type.bytes
    coding = _FLOAT if sample_type.component.kind == "f" else _PCM
    if step >= 2**16 or rate >= 2**32:
        raise FormatError(f"{antennas} antennas at {rate:g} samples per second do not fit a WAV file")
    fields = _FORMAT.pack(
        coding, 2 * antennas, round(rate), min(round(rate) * step, UNKNOWN_SIZE), step, bits
    )
    total = size + 72
    large = total >= UNKNOWN_SIZE
    return b"".join(
        [
            struct.pack("<4sI4s", b"RF64" if large else b"RIFF", min(total, UNKNOWN_SIZE), b"WAVE"),
            struct.pack("<4sIQQQI", b"ds64" if large else b"JUNK", 28, total, size, size // step, 0),
            struct.pack("<4sI16s", b"fmt ", len(fields), fields),
            struct.pack("<4sI", b"data", UNKNOWN_SIZE if large else size),
        ]
    )
