"""Least squares at the pilots, and straight lines between them."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from streamblocks.estimators.fit import Burst, Fit
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.measurement.port_groups import PortGroups
from streamblocks.estimators.per_burst import BurstEstimator
from streamblocks.phy import Pilots

_WORST_CONDITION = 30.0  # of the pilots in one run; beyond it the run takes in another subcarrier


class InterpolatedLeastSquares(BurstEstimator):
    """Takes the channel as flat over the shortest runs of subcarriers on which the pilots part the antennas.

    That undoes cover codes and cyclic shifts. With fewer pilots than antennas the whole band is one run, and
    gets the shortest exact fit. The estimate is held level beyond the outermost runs. The noise is read from
    repeated pilots, and is reported as 0 without any. `sparsity` is accepted and not used.
    """

    _predicts = False

    def __init__(self, pilots: Pilots, sparsity: int | None = None) -> None:
        super().__init__(pilots, sparsity)

    def _fit(self, burst: Burst) -> Fit:
        groups = burst.measurement.table(PortGroups)
        folded = groups.fold(burst.data)
        channel = np.zeros((len(burst.data), self.antennas, burst.measurement.band), folded.dtype)
        for runs, rows in zip(burst.measurement.table(_runs_of_groups), folded, strict=True):
            channel[:, runs.ports] = runs.interpolate(rows)
        spare = burst.data.size - len(burst.data) * int(groups.used.sum())
        lost = np.linalg.norm(burst.data) ** 2 - np.linalg.norm(folded) ** 2
        return Fit("ls", np.moveaxis(channel, -1, 0), max(float(lost), 0.0) / spare if spare else 0.0)


class _Runs:
    def __init__(self, ports: np.ndarray, weights: np.ndarray, subcarriers: np.ndarray, band: int) -> None:
        self.ports = ports
        if len(ports) == 1:
            self._solving, centres = sparse.diags_array(1 / weights[0]), subcarriers
        else:
            runs = [slice(*ends) for ends in pairwise(_run_edges(weights, subcarriers))]
            self._solving = sparse.block_diag([np.linalg.pinv(weights[:, run].T) for run in runs], "csr")
            power = np.sum(np.abs(weights) ** 2, axis=0)
            centres = np.array([np.average(subcarriers[run], weights=power[run]) for run in runs])
        position = np.interp(np.arange(band), centres, np.arange(len(centres)))
        self._below = position.astype(int)
        self._above, self._share = np.minimum(self._below + 1, len(centres) - 1), position - self._below

    def interpolate(self, folded: np.ndarray) -> np.ndarray:
        """(Nr, ports, band) from the group's pilots (Nr, M)."""
        solved = self._solving @ folded[:, : self._solving.shape[1]].T
        at_runs = solved.reshape(-1, len(self.ports), len(folded)).T.astype(folded.dtype, order="C")
        below = at_runs.take(self._below, axis=-1)
        return below + (at_runs.take(self._above, axis=-1) - below) * self._share.astype(folded.real.dtype)


def _runs_of_groups(measurement: Measurement) -> list[_Runs]:
    groups = measurement.table(PortGroups)
    runs = []
    for ports, weights, subcarriers, used in zip(
        groups.ports, groups.weights, groups.subcarriers, groups.used, strict=True
    ):
        real = ports < measurement.antennas
        runs.append(_Runs(ports[real], weights[real][:, used], subcarriers[used], measurement.band))
    return runs


def _run_edges(weights: np.ndarray, subcarriers: np.ndarray) -> list[int]:
    """Pilots left over at the end join the last run."""
    ports, length = weights.shape
    unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    edges, needed = [0], ports
    for end in [*(np.flatnonzero(np.diff(subcarriers)) + 1).tolist(), length]:
        if end - edges[-1] < needed:
            continue
        if np.linalg.cond(unit[:, edges[-1] : end]) < _WORST_CONDITION:
            edges.append(end)
            needed = ports
        else:
            needed = math.ceil(1.1 * (end - edges[-1]))
    return [*(edges[:-1] or [0]), length]
