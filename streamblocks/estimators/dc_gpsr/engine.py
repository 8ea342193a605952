"""One solver compiled for one precision, with its tables and scratch memory."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from streamblocks._jit.compilation import entry_point
from streamblocks.estimators.dc_gpsr.problem import Job, Scratch, new_scratch
from streamblocks.estimators.dc_gpsr.tables import build_tables
from streamblocks.estimators.result import BurstEstimates, Estimate

_UNKNOWN_NOISE = -1.0


class _BurstReport(NamedTuple):
    iterations: np.ndarray
    converged: np.ndarray
    noise_var: np.ndarray
    predicted_nmse: np.ndarray


def _new_report(bursts: int) -> _BurstReport:
    return _BurstReport(
        np.empty(bursts, np.int64), np.empty(bursts, np.bool_), np.empty(bursts), np.empty(bursts)
    )


@functools.cache
def _compiled(kernel: Callable[..., bool], dtype: np.dtype) -> Callable[..., Any]:
    tables = build_tables(np.ones((1, 1)), np.finfo(dtype).dtype)
    column = np.empty(1, dtype)
    examples = tables, new_scratch(tables), Job(column, 1, 0, 0.0, column, *_new_report(1))
    return entry_point(kernel, tuple(map(numba.typeof, examples)), dtype.name)


class Engine:
    """Callers vouch for the shape and type of the samples. Both methods give None if one is not finite.

    A `Job` is passed as a plain tuple, which the kernel reads the same way and is quicker to make.
    """

    def __init__(self, kernel: Callable[..., bool], S: np.ndarray, dtype: np.dtype) -> None:
        self._run = _compiled(kernel, dtype)
        self._tables = build_tables(S, np.finfo(dtype).dtype)
        self._dtype, self._antennas = dtype, S.shape[1]
        self._idle: list[tuple[Scratch, _BurstReport]] = []

    def _workspace(self) -> tuple[Scratch, _BurstReport]:
        """The kernel releases the GIL, so a call takes its memory off the list while it runs."""
        try:
            return self._idle.pop()
        except IndexError:
            return new_scratch(self._tables), _new_report(1)

    def solve_column(self, r: np.ndarray, sparsity: int | None, noise_var: float | None) -> Estimate | None:
        scratch, (iterations, converged, noise, predicted) = workspace = self._workspace()
        channel = np.empty(self._antennas, self._dtype)
        known = _UNKNOWN_NOISE if noise_var is None else noise_var
        job = r.ravel(), 1, sparsity or 0, known, channel, iterations, converged, noise, predicted
        finite = self._run(self._tables, scratch, job)
        result = Estimate(channel, iterations.item(), converged.item(), noise.item(), predicted.item(), {})
        self._idle.append(workspace)
        return result if finite else None

    def solve_bursts(
        self, bursts: np.ndarray, sparsity: int | None, noise_var: float | None
    ) -> BurstEstimates | None:
        count, columns, _ = bursts.shape
        channel, report = np.empty((count, columns, self._antennas), self._dtype), _new_report(count)
        known = _UNKNOWN_NOISE if noise_var is None else noise_var
        scratch, _ = workspace = self._workspace()
        job = bursts.ravel(), columns, sparsity or 0, known, channel.ravel(), *report
        finite = self._run(self._tables, scratch, job)
        self._idle.append(workspace)
        return BurstEstimates(channel, *report) if finite else None
