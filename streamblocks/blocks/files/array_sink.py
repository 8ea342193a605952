"""Frames into one array file."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamblocks.block import Sink
from streamblocks.errors import InputError
from streamblocks.formats.arrays.writing import ArrayWriter, check_array_output
from streamblocks.formats.paths import PathLike
from streamblocks.frame import Batch
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.files")


class ArrayFileSink(Sink):
    """Stacks the frames' data along a new first axis in a .npy, .npz, .mat, HDF5 or CSV file.

    Frames go to disk as they come. The file gets its name when the stream ends or is stopped. If the graph
    fails, an older file of that name is left alone, and the frames so far stay in a .npy file beside it.

    in: any kind, of one shape

    path:     the file; its ending picks the format
    variable: the array's name in a .npz, .mat or HDF5 file
    shape:    of one frame's data, so that a stream with no frames still gives the right axes
    metrics:  write a table instead: one row a frame, with its seq and then these metrics

    Example: ArrayFileSink("H.npy")
    """

    def __init__(
        self,
        path: PathLike,
        *,
        variable: str = "data",
        shape: tuple[int | None, ...] | None = None,
        metrics: Sequence[str] | None = None,
    ) -> None:
        self.writes = (check_array_output(path),)
        self.inputs = (Port("in", shape=shape),)
        self._path, self._variable, self._metrics = path, variable, metrics
        self._empty: np.ndarray = np.empty((0, *(size or 0 for size in shape or ())), np.complex64)
        if metrics is not None:
            self._empty = np.empty((0, 1 + len(metrics)))
        self._writer: ArrayWriter | None = None
        self._frames = 0

    def start(self) -> None:
        self._frames = 0

    def process_batch(self, batch: Batch) -> None:
        self._append(batch.data if self._metrics is None else _table(batch, self._metrics))

    def finish(self) -> None:
        writer, self._writer = self._writer or self._open(self._empty), None
        writer.commit()

    def close(self) -> None:
        if self._writer:
            _log.warning("the %d frames so far are in %s", self._writer.rows, self._writer.keep())
            self._writer = None

    def summary(self) -> dict[str, Any]:
        return {"file": str(self._path), "frames": self._frames}

    def _open(self, rows: np.ndarray) -> ArrayWriter:
        return ArrayWriter(self._path, rows.shape[1:], rows.dtype, variable=self._variable)

    def _append(self, rows: np.ndarray) -> None:
        self._writer = self._writer or self._open(rows)
        self._writer.append(rows)
        self._frames += len(rows)


def _table(batch: Batch, metrics: Sequence[str]) -> np.ndarray:
    if missing := [name for name in metrics if name not in batch.metrics]:
        raise InputError(f"the frames have no metric {missing[0]!r}, only {list(batch.metrics)}")
    return np.array([batch.seq, *(batch.metrics[name] for name in metrics)], float).T
