"""Splits the pilots into groups of ports that share no noise, as the CDM groups of NR do.

Antennas on different subcarriers, or under cover codes in time, do not disturb each other. Repeats of a pilot
on one subcarrier fold into one. Neither step loses anything, and the noise stays white.
"""

from __future__ import annotations

import zlib

import numpy as np
from scipy import sparse

from streamblocks.estimators.measurement.operator import Measurement

_NEGLIGIBLE = 1e-5  # relative; pilots stored in single precision are orthogonal to about this


class PortGroups:
    """folded[g, r, m] = sum over b of H[r, ports[g, b], subcarriers[g, m]] weights[g, b, m] + noise.

    PortGroups are padded to one size with zero weights. A padding port has the number Nt.

    used:      (groups, M) False for padding
    signature: the same for pilots that differ only in their scrambling, if no two antennas share a group
    """

    def __init__(self, measurement: Measurement) -> None:
        members = _coupled_antennas(measurement)
        parts = [_fold(measurement.P[ports], measurement.subcarriers) for ports in members]
        count, width = len(members), max(map(len, members))
        length = max(len(subcarriers) for subcarriers, _, _ in parts)
        self.antennas = measurement.antennas
        self.ports = np.full((count, width), self.antennas)
        self.weights = np.zeros((count, width, length), complex)
        self.subcarriers = np.zeros((count, length), int)
        for group, (ports, (subcarriers, weights, basis)) in enumerate(zip(members, parts, strict=True)):
            self.ports[group, : len(ports)] = ports
            self.weights[group, : len(ports), : len(subcarriers)] = weights
            self.subcarriers[group] = np.pad(subcarriers, (0, length - len(subcarriers)), "edge")
            basis.resize((length, measurement.pilot_length))
        self.used: np.ndarray = np.asarray(self.weights.any(axis=1))
        rounded = (self.weights / np.abs(self.weights).max()).round(5)
        self.signature = tuple(zlib.crc32(each.tobytes()) for each in (self.ports, self.subcarriers, rounded))
        self._is_in_order = np.array_equal(self.ports.ravel(), np.arange(self.antennas))
        self._folding = sparse.vstack([basis for _, _, basis in parts], format="csr")
        self._is_diagonal = count == 1 and np.array_equal(self._folding.indices, np.arange(length))
        self._is_diagonal &= length == measurement.pilot_length

    def fold(self, received: np.ndarray) -> np.ndarray:
        """`folded` (groups, Nr, M) from a burst (Nr, L)."""
        if self._is_diagonal:
            return (received * self._folding.data.astype(received.dtype))[np.newaxis]
        folded = (self._folding @ received.T).reshape(*self.used.shape, -1)
        return folded.mT.astype(received.dtype, order="C")

    def by_antenna(self, values: np.ndarray) -> np.ndarray:
        """(Nr, Nt, X) from (groups, Nr, ports, X). A silent antenna gets zeros."""
        _, rx_antennas, _, size = values.shape
        if self._is_in_order:
            return values.swapaxes(0, 1).reshape(rx_antennas, self.antennas, size)
        result = np.zeros((rx_antennas, self.antennas + 1, size), values.dtype)
        result[:, self.ports] = values.swapaxes(0, 1)
        return result[:, :-1]

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `by_antenna`."""
        padded = np.concatenate([values, np.zeros_like(values[:, :1])], axis=1)
        return padded[:, self.ports].swapaxes(0, 1)


def _coupled_antennas(measurement: Measurement) -> list[np.ndarray]:
    """The connected sets of antennas whose pilots are not orthogonal, by a breadth-first search."""
    P, rng = measurement.P, np.random.default_rng(0)
    sizes = np.linalg.norm(P, axis=1)
    # Random factors keep what the subcarriers, and the antennas of a set, contribute from cancelling.
    by_subcarrier = rng.standard_normal(measurement.band)[measurement.subcarriers]
    is_free, groups = sizes > 0, []
    while is_free.any():
        members = newest = np.flatnonzero(is_free)[:1]
        while len(newest):
            is_free[newest] = False
            mixture = (np.exp(2j * np.pi * rng.random(len(newest))) / sizes[newest]) @ P[newest]
            overlaps = np.abs(P @ (mixture.conj() * by_subcarrier))
            newest = np.flatnonzero(is_free & (overlaps > _NEGLIGIBLE * sizes * len(newest) ** 0.5))
            members = np.concatenate([members, newest])
        groups.append(np.sort(members))
    return groups


def _fold(P: np.ndarray, subcarriers: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """The subcarriers (M,) in order, the weights (ports, M), and the rows (M, L) that give those pilots."""
    sent = np.flatnonzero(P.any(axis=0))
    sent = sent[np.argsort(subcarriers[sent], kind="stable")]
    _, firsts, counts = np.unique(subcarriers[sent], return_index=True, return_counts=True)
    on_subcarriers, weights, bases = [], [], []
    for count in np.unique(counts):
        pilots = sent[firsts[counts == count, np.newaxis] + np.arange(count)]
        blocks = P.T[pilots]  # (subcarriers, count, ports)
        if len(P) == 1:
            sizes = np.linalg.norm(blocks, axis=1)
            left, right = blocks / sizes[:, np.newaxis], np.ones((len(blocks), 1, 1))
        else:
            left, sizes, right = np.linalg.svd(blocks, full_matrices=False)
        block, rank = np.nonzero(sizes > _NEGLIGIBLE * sizes[:, :1])
        on_subcarriers.append(subcarriers[pilots[block, 0]])
        weights.append(sizes[block, rank, np.newaxis] * right[block, rank])
        entries = (
            left[block, :, rank].conj().ravel(),
            pilots[block].ravel(),
            count * np.arange(len(block) + 1),
        )
        bases.append(sparse.csr_array(entries, shape=(len(block), len(subcarriers))))
    order = np.argsort(np.concatenate(on_subcarriers), kind="stable")
    basis = sparse.vstack(bases, format="csr")[order]
    return np.concatenate(on_subcarriers)[order], np.concatenate(weights)[order].T, basis
