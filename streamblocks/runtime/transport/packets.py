"""Messages on the runtime's own edges: the frames that were waiting, column by column, in msgpack.

A message is [mark, batch, ...]. The mark is the last seq that the sender has dealt with, whether or not
it gave a frame for it.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import msgpack
import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.packing import MAX_FRAME_BYTES, check_frame_bytes, pack
from streamblocks.frame import Batch

END = b"\xc0"
PLAIN_BYTES = 2**15

Packet = tuple[int, list[Batch]]

_dtype_named = cache(np.dtype)


@cache
def _name_of(dtype: np.dtype) -> str:
    if dtype.kind not in "biufc":
        raise FormatError(f"a frame must hold numbers, not values of type {dtype}")
    return dtype.str


def require_sendable(batch: Batch) -> None:
    data = batch.data
    _name_of(data.dtype)
    if len(data) != len(batch.seq):
        raise FormatError(f"a batch of {len(batch.seq)} frames has data for {len(data)}")
    if data.nbytes > MAX_FRAME_BYTES:
        check_frame_bytes(data.nbytes // len(data))


def columns(batch: Batch) -> tuple[Any, ...]:
    """A batch as plain values."""
    data, dtype = batch.data, _name_of(batch.data.dtype)
    # Tags are the user's and may hold anything, so they take the slower path that explains a failure.
    tags = [pack(each) if each else None for each in batch.tags] if batch.tags else None
    return batch.kind, batch.seq, dtype, data.shape, data.tobytes(), batch.t_ns, tags, batch.metrics


def from_columns(values: list[Any]) -> Batch:
    kind, seq, dtype, shape, raw, t_ns, tags, metrics = values
    tags = tags and [msgpack.unpackb(each, strict_map_key=False) if each else {} for each in tags]
    return Batch(kind, seq, np.ndarray(shape, _dtype_named(dtype), bytearray(raw)), t_ns, tags, metrics)


def new_packer() -> msgpack.Packer:
    """Keep one for each edge: making it costs more than packing a frame."""
    return msgpack.Packer(default=lambda value: value.tolist())


def encode(packer: msgpack.Packer, batches: list[Batch], mark: int) -> bytes:
    return packer.pack((mark, *map(columns, batches)))


def decode(message: bytes) -> Packet:
    mark, *batches = msgpack.unpackb(message)
    return mark, list(map(from_columns, batches))


def encode_plain(packer: msgpack.Packer, batch: Any, seq: list[int]) -> bytes | None:
    """`encode` in one call for the common case: one small frame with this `seq` and no tags. Else None."""
    if type(batch) is not Batch or batch.seq is not seq or batch.tags or not batch.t_ns:
        return None
    data = batch.data
    if len(data) != 1 or data.nbytes > PLAIN_BYTES:
        return None
    frame = batch.kind, seq, _name_of(data.dtype), data.shape, data.tobytes(), batch.t_ns, None, batch.metrics
    return packer.pack((seq[0], frame))


def decode_plain(message: bytes, expected: tuple[str, list[int]]) -> Batch | None:
    """The inverse, if the message is such a frame and has the expected kind and shape. Else None."""
    try:
        mark, (kind, seq, dtype, shape, raw, t_ns, tags, metrics) = msgpack.unpackb(message)
    except (TypeError, ValueError):  # the end of the stream, or not exactly one batch
        return None
    if (kind, shape) != expected or tags or not t_ns or mark != seq[0]:
        return None
    return Batch(kind, seq, np.ndarray(shape, _dtype_named(dtype), bytearray(raw)), t_ns, None, metrics)
