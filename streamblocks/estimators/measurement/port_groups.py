"""Splits the pilots into small problems that share no noise.

Antennas on different subcarriers, or under cover codes in time, do not disturb each other. Repeats of a pilot
on one subcarrier fold into one. Neither step loses anything, and the noise stays white.
"""

from __future__ import annotations

import zlib

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from streamblocks.estimators.wideband.sounding import Sounding

_NEGLIGIBLE = 1e-5  # relative; pilots stored in single precision are orthogonal to about this


class Groups:
    """heard[g, r, m] = sum over b of H[r, ports[g, b], subcarriers[g, m]] weights[g, b, m] + noise.

    Groups are padded to one size with zero weights. A padding port has the number Nt.

    used:      (groups, M) False for padding
    signature: the same for pilots that differ only in their scrambling, if no two antennas share a group
    """

    def __init__(self, sounding: Sounding) -> None:
        members = _coupled_antennas(sounding)
        folded = [_fold(sounding.P[ports], sounding.subcarriers) for ports in members]
        count, width = len(members), max(map(len, members))
        length = max(len(subcarriers) for subcarriers, _, _ in folded)
        self.antennas = sounding.antennas
        self.ports = np.full((count, width), self.antennas)
        self.weights = np.zeros((count, width, length), complex)
        self.subcarriers = np.zeros((count, length), int)
        for group, (ports, (subcarriers, weights, basis)) in enumerate(zip(members, folded, strict=True)):
            self.ports[group, : len(ports)] = ports
            self.weights[group, : len(ports), : len(subcarriers)] = weights
            self.subcarriers[group] = np.pad(subcarriers, (0, length - len(subcarriers)), "edge")
            basis.resize((length, sounding.length))
        self.used: np.ndarray = np.asarray(self.weights.any(axis=1))
        self.signature = [
            zlib.crc32(each.tobytes()) for each in (self.ports, self.subcarriers, self.weights.round(5))
        ]
        self._folding = sparse.vstack([basis for _, _, basis in folded], format="csr")
        self._is_diagonal = count == 1 and np.array_equal(self._folding.indices, np.arange(length))
        self._is_diagonal &= length == sounding.length

    def fold(self, received: np.ndarray) -> np.ndarray:
        """`heard` (groups, Nr, M) from a burst (Nr, L)."""
        if self._is_diagonal:
            return (received * self._folding.data.astype(received.dtype))[np.newaxis]
        heard = (self._folding @ received.T).reshape(*self.used.shape, -1)
        return heard.mT.astype(received.dtype, order="C")

    def by_antenna(self, values: np.ndarray) -> np.ndarray:
        """(Nr, Nt, X) from (groups, Nr, ports, X). A silent antenna gets zeros."""
        _, rx_antennas, _, size = values.shape
        result = np.zeros((rx_antennas, self.antennas + 1, size), values.dtype)
        result[:, self.ports] = values.swapaxes(0, 1)
        return result[:, :-1]

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `by_antenna`."""
        padded = np.concatenate([values, np.zeros_like(values[:, :1])], axis=1)
        return padded[:, self.ports].swapaxes(0, 1)


def _coupled_antennas(sounding: Sounding) -> list[np.ndarray]:
    P = sounding.P
    if len(P) == 1:
        return [np.zeros(1, int)]
    # Random weights keep what the subcarriers contribute from cancelling.
    weights = np.random.default_rng(0).standard_normal(sounding.band)[sounding.subcarriers]
    sizes = np.linalg.norm(P, axis=1)
    coupled = np.abs((P * weights) @ P.conj().T) > _NEGLIGIBLE * np.outer(sizes, sizes)
    count, labels = connected_components(coupled, directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return [ports for ports in groups if sizes[ports].any()]


def _fold(P: np.ndarray, subcarriers: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """The subcarriers (M,) in order, the weights (ports, M), and the rows (M, L) that give those pilots."""
    sent = np.flatnonzero(P.any(axis=0))
    sent = sent[np.argsort(subcarriers[sent], kind="stable")]
    _, firsts, counts = np.unique(subcarriers[sent], return_index=True, return_counts=True)
    places, weights, bases = [], [], []
    for count in np.unique(counts):
        pilots = sent[firsts[counts == count, np.newaxis] + np.arange(count)]
        blocks = P.T[pilots]  # (subcarriers, count, ports)
        if len(P) == 1:
            sizes = np.linalg.norm(blocks, axis=1)
            left, right = blocks / sizes[:, np.newaxis], np.ones((len(blocks), 1, 1))
        else:
            left, sizes, right = np.linalg.svd(blocks, full_matrices=False)
        block, rank = np.nonzero(sizes > _NEGLIGIBLE * sizes[:, :1])
        places.append(subcarriers[pilots[block, 0]])
        weights.append(sizes[block, rank, np.newaxis] * right[block, rank])
        entries = (
            left[block, :, rank].conj().ravel(),
            pilots[block].ravel(),
            count * np.arange(len(block) + 1),
        )
        bases.append(sparse.csr_array(entries, shape=(len(block), len(subcarriers))))
    order = np.argsort(np.concatenate(places), kind="stable")
    basis = sparse.vstack(bases, format="csr")[order]
    return np.concatenate(places)[order], np.concatenate(weights)[order].T, basis
