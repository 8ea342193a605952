"""A source and a sink for arrays in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamblocks._checks import numeric_array
from streamblocks.block import Sink, Source
from streamblocks.errors import InputError
from streamblocks.frame import Batch, Frame
from streamblocks.port import Port
from streamblocks.runtime.transport import packets

_BYTES_AT_ONCE = 2**18
_FRAMES_AT_ONCE = 256


class ArraySource(Source):
    """Sends `data[i]` as the frame with seq i.

    data: an array with frames on its first axis
    kind: the frames' kind
    rate: frames per second; None for as fast as the graph takes them

    Example: ArraySource(np.ones((100, 1, 128)), kind="received")
    """

    def __init__(self, data: ArrayLike, kind: str = "received", *, rate: float | None = None) -> None:
        self._data = numeric_array("data", data)
        if not self._data.ndim:
            raise InputError("data needs an axis of frames")
        self._kind = kind
        self.count, self.rate = len(self._data), rate
        self.outputs = (Port("out", kind, self._data.shape[1:]),)

    def generate(self) -> Iterator[Batch]:
        step = min(_BYTES_AT_ONCE // (self._data[:1].nbytes or 1) or 1, _FRAMES_AT_ONCE)
        for first in range(0, self.count, step):
            data = self._data[first : first + step]
            yield Batch(self._kind, list(range(first, first + len(data))), data)


class ArraySink(Sink):
    """Keeps every frame. After the run they are in `frames`, whichever process the sink ran in.

    Example: sink = ArraySink(); graph.connect(source, sink); graph.run(); sink.data
    """

    def __init__(self) -> None:
        self.start()

    @property
    def frames(self) -> list[Frame]:
        return [frame for batch in self._batches for frame in batch]

    @property
    def data(self) -> np.ndarray:
        """The frames' arrays, stacked."""
        return np.concatenate([batch.data for batch in self._batches]) if self._batches else np.empty(0)

    def start(self) -> None:
        self._batches: list[Batch] = []

    def process_batch(self, batch: Batch) -> None:
        self._batches.append(batch)

    def _pack_for_parent(self) -> Any:
        return list(map(packets.columns, self._batches))

    def _unpack_from_process(self, results: Any) -> None:
        self._batches = list(map(packets.from_columns, results))
