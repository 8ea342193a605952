"""Frames into one array file."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamblocks.block import Sink
from streamblocks.errors import InputError
from streamblocks.formats.arrays.writing import ArrayWriter, check_array_output, holds_several
from streamblocks.formats.paths import PathLike
from streamblocks.frame import Batch
from streamblocks.phy.angle_delay import subcarrier_frequencies
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.files")

_OF_A_BURST = ("time_s", "predicted_nmse", "snr_db", "carrier_phase_rad", "ssb_index")
_OF_A_FILE = {"centre_frequency_hz": float, "sample_rate_hz": float, "cell": int}


class ArrayFileSink(Sink):
    """Stacks the frames' data along a new first axis in a .npy, .npz, .mat, HDF5 or CSV file.

    Frames go to disk as they come. The file gets its name when the stream ends or is stopped. If the graph
    fails, an older file of that name is left alone, and the frames so far stay in a .npy file beside it.

    in: any kind, of one shape

    path:     the file; its ending picks the format
    variable: the array's name in a .npz, .mat or HDF5 file
    shape:    of one frame's data, so that a stream with no frames still gives the right axes
    metrics:  write a table instead: one row a frame, with its seq and then these metrics
    details:  numbers, text and arrays for a .npz, .mat or HDF5 file. With any, it also gets the frames' seq,
              and the times, frequencies and other figures that their metrics tell
    others:   the names of further inputs, whose frames are joined by seq and stored under those names

    Example: ArrayFileSink("H.npy")
    """

    def __init__(
        self,
        path: PathLike,
        *,
        variable: str = "data",
        shape: tuple[int | None, ...] | None = None,
        metrics: Sequence[str] | None = None,
        details: Mapping[str, Any] | None = None,
        others: Sequence[str] = (),
    ) -> None:
        if others and not holds_several(path):
            raise InputError(f"cannot write {path}: for several arrays, end its name in .npz, .mat or .h5")
        self._details = dict(details or {}) if holds_several(path) else {}
        self.writes = (check_array_output(path),)
        self.inputs = (Port("in", shape=shape), *map(Port, others))
        self._path, self._variable, self._metrics = path, variable, metrics
        self._empty: np.ndarray = np.empty((0, *(size or 0 for size in shape or ())), np.complex64)
        if metrics is not None:
            self._empty = np.empty((0, 1 + len(metrics)))
        self._writer: ArrayWriter | None = None
        self._frames = 0

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        if self._details and (horizon := inputs["in"].facts.get("horizon")):
            self._details["horizon"] = horizon
        return ()

    def start(self) -> None:
        self._frames = 0

    def process_batch(self, batch: Batch, *others: Batch) -> None:
        rows = batch.data if self._metrics is None else _table(batch, self._metrics)
        beside = {port.name: each.data for port, each in zip(self.inputs[1:], others, strict=True)}
        metrics = {name: column for each in (*others, batch) for name, column in each.metrics.items()}
        if self._writer is None:
            self._writer, self._columns = self._open(rows), [name for name in _OF_A_BURST if name in metrics]
            if self._details:
                self._writer.details |= _file_details(batch.frame(0).metrics, rows.shape[-1])
        if self._details:
            beside["seq"] = np.array(batch.seq, np.int64)
            beside |= {
                name: np.array(metrics.get(name, [np.nan] * len(rows)), float) for name in self._columns
            }
        self._writer.append(rows, beside)
        self._frames += len(rows)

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
        writer = ArrayWriter(self._path, rows.shape[1:], rows.dtype, variable=self._variable)
        writer.details |= self._details
        return writer


def _file_details(metrics: dict[str, float], band: int) -> dict[str, Any]:
    details: dict[str, Any] = {
        name: kind(metrics[name]) for name, kind in _OF_A_FILE.items() if name in metrics
    }
    frequencies = subcarrier_frequencies(metrics, band)
    return details if frequencies is None else details | {"frequency_hz": frequencies}


def _table(batch: Batch, metrics: Sequence[str]) -> np.ndarray:
    if missing := [name for name in metrics if name not in batch.metrics]:
        raise InputError(f"the frames have no metric {missing[0]!r}, only {list(batch.metrics)}")
    return np.array([batch.seq, *(batch.metrics[name] for name in metrics)], float).T
