"""WAV and RF64 with I and Q as a pair of channels, one pair an antenna."""

import os
import struct
from pathlib import Path

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.iq.dataset import Dataset, Stretch
from streamblocks.formats.iq.sample_type import SampleType

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): "<i4",
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}
_FORMAT = struct.Struct("<HHIIHH")
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_CHUNKS = 1000


def describe_wav(path: Path) -> Dataset:
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            raise FormatError("it is not a little-endian WAV file")
        for _ in range(_MAX_CHUNKS):
            name, size = file.read(4), int.from_bytes(file.read(4), "little")
            if name in (b"data", b""):
                break
            chunks[name] = file.read(min(size, 40))
            file.seek(size + size % 2 - len(chunks[name]), os.SEEK_CUR)
        first_byte = file.tell()
    fields = chunks.get(b"fmt ", b"")
    if name != b"data" or len(fields) < _FORMAT.size:
        raise FormatError("the WAV file lacks its format or its data")
    coding, channels, rate, _, _, bits = _FORMAT.unpack_from(fields)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(fields[24:26], "little")
    if (coding, bits) not in _COMPONENTS:
        raise FormatError(f"WAV coding {coding} with {bits} bits is neither plain PCM nor floating point")
    if channels % 2:
        raise FormatError(f"IQ takes a pair of WAV channels for each antenna, but there are {channels}")
    if size == _UNKNOWN_SIZE:
        size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    held = path.stat().st_size - first_byte
    return Dataset(
        (path,),
        lambda: path.open("rb"),
        SampleType(np.dtype(_COMPONENTS[coding, bits]), packed=bits == 24),
        channels // 2,
        min(size, held) or held,  # a recorder that was killed leaves the size at zero
        [Stretch(0, first_byte, 0)],
        sample_rate=float(rate) or None,
    )


def wav_header(sample_type: SampleType, antennas: int, rate: float, size: int) -> bytes:
    """Always of the same length: a JUNK chunk keeps room for the sizes of a file over 4 GiB."""
    step, bits = antennas * sample_type.bytes, 4 * sample_type.bytes
    coding = _FLOAT if sample_type.component.kind == "f" else _PCM
    if step >= 2**16 or rate >= 2**32:
        raise FormatError(f"{antennas} antennas at {rate:g} samples a second do not fit a WAV file")
    fields = _FORMAT.pack(
        coding, 2 * antennas, round(rate), min(round(rate) * step, _UNKNOWN_SIZE), step, bits
    )
    total = size + 72
    large = total >= _UNKNOWN_SIZE
    return b"".join(
        [
            struct.pack("<4sI4s", b"RF64" if large else b"RIFF", min(total, _UNKNOWN_SIZE), b"WAVE"),
            struct.pack("<4sIQQQI", b"ds64" if large else b"JUNK", 28, total, size, size // step, 0),
            struct.pack("<4sI16s", b"fmt ", len(fields), fields),
            struct.pack("<4sI", b"data", _UNKNOWN_SIZE if large else size),
        ]
    )
