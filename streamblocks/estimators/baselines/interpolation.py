"""Least squares at the pilots, and straight lines between them."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from streamblocks.estimators.measurement.port_groups import Groups
from streamblocks.estimators.wideband.base import Answer, WidebandBurst, WidebandEstimator
from streamblocks.estimators.wideband.sounding import Sounding

_WORST_CONDITION = 30.0  # of the pilots in one run; beyond it the run takes in another subcarrier


class InterpolatedLeastSquares(WidebandEstimator):
    """Takes the channel as flat over the shortest runs of subcarriers on which the pilots part the antennas.

    That undoes cover codes and cyclic shifts. With fewer pilots than antennas the whole band is one run, and
    gets the shortest exact fit. The estimate is held level beyond the outermost runs. The noise is read from
    repeated pilots, and is reported as 0 without any. `sparsity` is accepted and not used.
    """

    def _answer(self, burst: WidebandBurst) -> Answer:
        groups = burst.sounding.table(Groups)
        heard = groups.fold(burst.received)
        channel = np.zeros((len(burst.received), self.antennas, self.band), heard.dtype)
        for runs, rows in zip(burst.sounding.table(_runs_of_groups), heard, strict=True):
            channel[:, runs.ports] = runs.interpolate(rows)
        spare = burst.received.size - len(burst.received) * int(groups.used.sum())
        lost = np.linalg.norm(burst.received) ** 2 - np.linalg.norm(heard) ** 2
        return Answer(channel, max(float(lost), 0.0) / spare if spare else 0.0)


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
        place = np.interp(np.arange(band), centres, np.arange(len(centres)))
        self._below = place.astype(int)
        self._above, self._share = np.minimum(self._below + 1, len(centres) - 1), place - self._below

    def interpolate(self, heard: np.ndarray) -> np.ndarray:
        """(Nr, ports, band) from the group's pilots (Nr, M)."""
        solved = self._solving @ heard[:, : self._solving.shape[1]].T
        at_runs = solved.reshape(-1, len(self.ports), len(heard)).T.astype(heard.dtype, order="C")
        below = at_runs.take(self._below, axis=-1)
        return below + (at_runs.take(self._above, axis=-1) - below) * self._share.astype(heard.real.dtype)


def _runs_of_groups(sounding: Sounding) -> list[_Runs]:
    groups = sounding.table(Groups)
    runs = []
    for ports, weights, subcarriers, used in zip(
        groups.ports, groups.weights, groups.subcarriers, groups.used, strict=True
    ):
        real = ports < sounding.antennas
        runs.append(_Runs(ports[real], weights[real][:, used], subcarriers[used], sounding.band))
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
