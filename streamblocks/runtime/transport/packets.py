"""Messages on the runtime's own edges: the frames that were waiting, column by column, in msgpack.

A message is [mark, ends_turn, batch]. The mark is the last seq that the sender has dealt with, whether or not
it gave a frame for it, so the batch may be nil. The data of a large one follow as a second part.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import msgpack
import numpy as np
import zmq

from streamblocks.errors import FormatError
from streamblocks.formats.packing import MAX_FRAME_BYTES, check_frame_bytes, pack
from streamblocks.frame import Batch

END = b"\xc0"
LARGE_BYTES = 2**17  # below this, copying costs less than lending an array to ZeroMQ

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


def columns(batch: Batch, with_data: bool = True) -> tuple[Any, ...]:
    """A batch as plain values."""
    data = batch.data
    # Tags are the user's and may hold anything, so they take the slower path that explains a failure.
    tags = [pack(each) if each else None for each in batch.tags] if batch.tags else None
    raw = data.tobytes() if with_data else None
    return batch.kind, batch.seq, _name_of(data.dtype), data.shape, raw, batch.t_ns, tags, batch.metrics


def from_columns(values: list[Any], socket: zmq.Socket | None = None) -> Batch:
    """`socket` has the data, if they are not among the values."""
    kind, seq, dtype, shape, raw, t_ns, tags, metrics = values
    tags = tags and [msgpack.unpackb(each, strict_map_key=False) if each else {} for each in tags]
    buffer = socket.recv(copy=False).buffer if raw is None and socket else bytearray(raw)
    return Batch(kind, seq, np.ndarray(shape, _dtype_named(dtype), buffer), t_ns, tags, metrics)


def new_packer() -> msgpack.Packer:
    """Keep one for each edge: making it costs more than packing a frame."""
    return msgpack.Packer(default=lambda value: value.tolist())


def send_large(socket: zmq.Socket, message: bytes, data: np.ndarray, spare: bool) -> None:
    """ZeroMQ reads the array after this returns, so it is copied unless it is `spare`."""
    lent = np.array(data, order="C", copy=None if spare else True)
    socket.send_multipart([message, lent.reshape(-1).view(np.uint8).data], copy=False)
