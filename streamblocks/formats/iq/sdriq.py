"""SDRangel's .sdriq: a header with the sample rate and the frequency, and then signed integers."""

import struct
import zlib
from pathlib import Path

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.iq.dataset import Dataset, Stretch
from streamblocks.formats.iq.sample_type import SampleType

_HEADER = struct.Struct("<IQQIII")  # rate, frequency, time, bits of a value, a filler, and their CRC-32


def is_sdriq(head: bytes) -> bool:
    return len(head) >= _HEADER.size and zlib.crc32(head[: _HEADER.size - 4]) == _HEADER.unpack_from(head)[-1]


def describe_sdriq(path: Path, head: bytes) -> Dataset:
    if not is_sdriq(head):
        raise FormatError("its SDRangel header is damaged, or of a version before 4.2.1")
    rate, frequency, _, bits, _, _ = _HEADER.unpack_from(head)
    if bits not in (16, 24):
        raise FormatError(f"SDRangel's values have 16 or 24 bits, but its header says {bits}")
    return Dataset(
        (path,),
        lambda: path.open("rb"),
        SampleType(np.dtype("<i2")) if bits == 16 else SampleType(np.dtype("<i4"), spare_bits=8),
        1,
        path.stat().st_size - _HEADER.size,
        [Stretch(0, _HEADER.size, 0)],
        [{"offset": 0, "key": "rx_freq", "value": float(frequency)}] * bool(frequency),
        sample_rate=float(rate) or None,
        format="SDRangel",
    )
