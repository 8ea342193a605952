"""A base for NumPy methods that solve each column of R on its own, at unit scale."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.result import BurstEstimates

_COLUMNS_AT_ONCE = 64  # enough to hide NumPy's overhead, few enough to stay in the cache


@dataclass
class Column:
    """The estimate of one column, at unit scale. `details` are in the caller's units."""

    channel: np.ndarray
    noise_var: float
    iterations: int = 1
    converged: bool = True
    details: dict[str, Any] | None = None


class ColumnwiseEstimator(ChannelEstimator):
    """Scales S and R so that nothing overflows, answers zero columns itself, and regroups the results."""

    @abstractmethod
    def solve_columns(self, r: np.ndarray, noise_var: np.ndarray | None, peak: np.ndarray) -> list[Column]:
        """Solve r = `unit_S` h + w for each row of r (columns, L), which was divided by `peak` (columns,)."""

    @cached_property
    def gain(self) -> float:
        """The root-mean-square norm of the columns of S."""
        peak = np.abs(self.S).max()
        return float(peak * np.linalg.norm(self.S / peak) / self.antennas**0.5)

    @cached_property
    def unit_S(self) -> np.ndarray:
        return self.S / self.gain

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        received = bursts.reshape(-1, self.pilot_length).astype(np.complex128)
        peak = np.abs(received).max(axis=1)
        columns = [Column(np.zeros(self.antennas), 0.0, iterations=0)] * len(received)
        nonzero = np.flatnonzero(peak >= np.finfo(float).tiny)
        for start in range(0, len(nonzero), _COLUMNS_AT_ONCE):
            rows = nonzero[start : start + _COLUMNS_AT_ONCE]
            scale = peak[rows]
            with np.errstate(over="ignore"):
                variance = None if noise_var is None else np.minimum(noise_var / scale / scale, 1e100)
            solved = self.solve_columns(received[rows] / scale[:, np.newaxis], variance, scale)
            for row, column in zip(rows, solved, strict=True):
                columns[row] = column

        def gather(name: str) -> np.ndarray:
            values = np.array([getattr(column, name) for column in columns])
            return values.reshape(*bursts.shape[:2], *values.shape[1:])

        peak = peak.reshape(bursts.shape[:2])
        with np.errstate(over="ignore"):
            estimated = (gather("noise_var") * peak * peak).mean(axis=1)
        return BurstEstimates(
            (gather("channel") * (peak[..., np.newaxis] / self.gain)).astype(bursts.dtype),
            gather("iterations").max(axis=1),
            gather("converged").min(axis=1),
            estimated if noise_var is None else np.full(len(bursts), noise_var),
            details=[_merged(burst) for burst in gather("details")],
        )


def _merged(columns: np.ndarray) -> dict[str, Any]:
    """One column's details as they are; several as lists, with None for a zero column."""
    details = [column or {} for column in columns]
    if len(details) == 1:
        return details[0]
    return {key: [column.get(key) for column in details] for key in max(details, key=len)}
