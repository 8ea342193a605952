"""Messages on the runtime's own edges: the frames that were waiting, column by column, in msgpack."""

from __future__ import annotations

from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.packing import MAX_FRAME_BYTES, check_frame_bytes, pack
from streamblocks.frame import Batch

END = b"\xc0"


class Packet(NamedTuple):
    """`mark` is the last seq that the sender has dealt with, whether or not it gave a frame for it."""

    batches: list[Batch]
    mark: int


def require_sendable(batch: Batch) -> None:
    data = batch.data
    if data.dtype.kind not in "biufc":
        raise FormatError(f"a frame must hold numbers, not values of type {data.dtype}")
    if len(data) != len(batch.seq):
        raise FormatError(f"a batch of {len(batch.seq)} frames has data for {len(data)}")
    if data.nbytes > MAX_FRAME_BYTES:
        check_frame_bytes(data.nbytes // len(data))


def columns(batch: Batch) -> tuple[Any, ...]:
    """A batch as plain values."""
    data = batch.data
    # Tags are the user's and may hold anything, so they take the slower path that explains a failure.
    tags = [pack(each) if each else None for each in batch.tags] if batch.tags else None
    return batch.kind, batch.seq, data.dtype.str, data.shape, data.tobytes(), batch.t_ns, tags, batch.metrics


def from_columns(values: list[Any]) -> Batch:
    kind, seq, dtype, shape, raw, t_ns, tags, metrics = values
    tags = tags and [msgpack.unpackb(each, strict_map_key=False) if each else {} for each in tags]
    return Batch(kind, seq, np.ndarray(shape, dtype, bytearray(raw)), t_ns, tags, metrics)


def new_packer() -> msgpack.Packer:
    """Keep one for each edge: making it costs more than packing a frame."""
    return msgpack.Packer(default=lambda value: value.tolist())


def encode(packer: msgpack.Packer, batches: list[Batch], mark: int) -> bytes:
    return packer.pack((mark, *map(columns, batches)))


def decode(message: bytes) -> Packet:
    mark, *batches = msgpack.unpackb(message)
    return Packet(list(map(from_columns, batches)), mark)
