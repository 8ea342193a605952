"""Antennas at any positions, and an orthonormal basis of beams for them.

The basis is the Q of a column-pivoted QR factorisation, A Pi = Q R, where the columns of A are steering
vectors on a grid of directions. For a uniform line the DFT plays this part.
"""

from __future__ import annotations

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.antennas.geometry import DirectionGrid, Geometry

MAX_ANTENNAS = 1024  # the basis is a dense matrix, and its factorisation takes N^3
_MAX_ENTRIES = 2**24  # antennas times half-beam directions
_THINNEST = 1e-3  # wavelengths; an axis with less spread is left out
_SAME_SITE = 1e-4  # wavelengths; two antennas this close are the polarisations of one site
_EDGE = 0.4999  # 1/2, less enough that rounding does not decide which cells of a regular array it meets
_CANDIDATES_PER_BEAM = 6  # steering vectors offered to the QR, which bounds its time
_FILLER_WEIGHT = 0.01  # so that a single antenna is chosen only where no steering vector is left
_TIE_BREAK = 0.01  # the spread of the candidates' weights: far above rounding, and too small to matter
_AXIS_NUDGE = 1e-6  # of the positions' variance, to the same end for the principal axes


class Scattered(Geometry):
    """The axes are the principal axes of the positions, and coordinates are in half wavelengths.

    Where every place has two antennas, they are its two polarisations, in the order in which they come.
    """

    is_periodic = False

    def __init__(self, positions: np.ndarray) -> None:
        if len(positions) > MAX_ANTENNAS:
            raise InputError(f"{len(positions)} antennas off a lattice are over the limit of {MAX_ANTENNAS}")
        self.positions, self.beam_shape = positions, (len(positions),)
        centred = positions - positions.mean(axis=0)
        principal = _principal_axes(centred)
        if not (wide := (centred @ principal).std(axis=0) > _THINNEST).any():
            raise InputError("the antennas are all at one place; positions are in wavelengths")
        self.projection = principal[:, wide].T / 2
        self.coordinates = 2 * centred @ principal[:, wide]
        # As wide as the uniform line that has the same spread: N unit steps have the variance (N^2 - 1) / 12.
        self.aperture = np.sqrt(1 + 12 * self.coordinates.var(axis=0))
        self.lines = _polarisations(positions)[..., np.newaxis]
        if np.prod(2 * np.sort(self.aperture)[-2:] + 3) * len(positions) > _MAX_ENTRIES:
            raise InputError(
                f"the antennas span {np.ptp(self.coordinates) / 2:.0f} wavelengths, which gives too many "
                "directions to search; check that the positions are in wavelengths, or use `unknown`"
            )
        self._waves_by_oversampling: dict[int, np.ndarray] = {}
        self._beams = self._orthogonal_beams()

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_waves_by_oversampling": {}}

    def forward(self, values: np.ndarray) -> np.ndarray:
        return (values @ self._beams).astype(np.result_type(values, np.complex64))

    def backward(self, values: np.ndarray) -> np.ndarray:
        return (values.conj() @ self._beams.T).conj().astype(np.result_type(values, np.complex64))

    def grid(self, oversampling: int) -> DirectionGrid:
        """Real directions have |f| = 1/2, of which an array with fewer than three axes sees a projection."""
        step = 1 / (oversampling * self.aperture)
        reach = np.ceil(_EDGE / step).astype(int)
        cells = np.indices(2 * reach + 1).reshape(self.axes, -1).T - reach
        nearest = np.linalg.norm(np.maximum(np.abs(cells) - 1, 0) * step, axis=1)
        farthest = np.linalg.norm((np.abs(cells) + 1) * step, axis=1)
        real = (nearest < _EDGE) & ((farthest > _EDGE) | (self.axes < 3))
        sizes = 4 * reach + 2  # so wide that no neighbour is found by wrapping round
        return DirectionGrid(cells[real], sizes)

    def scan(self, weights: np.ndarray, oversampling: int) -> np.ndarray:
        return weights[..., self.lines[..., 0]] @ self._grid_waves(oversampling).T

    def superpose(self, amplitudes: np.ndarray, oversampling: int) -> np.ndarray:
        values = np.empty((*amplitudes.shape[:-2], self.antennas), complex)
        values[..., self.lines[..., 0]] = amplitudes @ self._grid_waves(oversampling)
        return values

    def _grid_waves(self, oversampling: int) -> np.ndarray:
        """(points, sites), each of unit norm."""
        if oversampling not in self._waves_by_oversampling:
            frequencies = self.grid(oversampling).cells / (oversampling * self.aperture)
            sites = self.coordinates[self.lines[0, :, 0]]
            waves = np.exp(2j * np.pi * frequencies @ sites.T) / len(sites) ** 0.5
            self._waves_by_oversampling[oversampling] = waves
        return self._waves_by_oversampling[oversampling]

    def _orthogonal_beams(self) -> np.ndarray:
        """U. Each beam is the part of a steering vector that the earlier ones leave, largest part first."""
        from scipy.linalg import qr

        waves = self._grid_waves(2)
        sites = waves.shape[1]
        # Neither choice may hang on rounding, or two machines would disagree on the basis. So the candidates
        # get unequal weights, and single antennas fill in where no real direction is left.
        rng = np.random.default_rng(0)
        chosen = np.sort(rng.permutation(len(waves))[: _CANDIDATES_PER_BEAM * sites])
        candidates = np.concatenate([waves[chosen], _FILLER_WEIGHT * np.eye(sites)])
        candidates *= 1 + _TIE_BREAK * rng.random((len(candidates), 1))
        basis, triangle, order = qr(candidates.T, mode="economic", pivoting=True)
        basis = (basis * np.sign(triangle.diagonal().real))[:, np.argsort(order[:sites])]
        beams = np.zeros((self.antennas, self.antennas), complex)
        for antennas in self.lines[..., 0]:
            beams[np.ix_(antennas, antennas)] = basis.conj()
        return beams


def _principal_axes(centred: np.ndarray) -> np.ndarray:
    """As columns. A nudge settles the directions and signs that a symmetric array leaves open."""
    spread, nudge = centred.T @ centred, np.sqrt([1.0, 2.0, 5.0])
    axes = np.linalg.eigh(spread + _AXIS_NUDGE * np.trace(spread) * np.diag(nudge))[1]
    return axes * np.sign(nudge @ axes)


def _polarisations(positions: np.ndarray) -> np.ndarray:
    """(polarisations, sites): the antennas of each."""
    together = np.abs(positions[:, np.newaxis] - positions).max(axis=2) < _SAME_SITE
    counts = together.sum(axis=1)
    if (counts == 1).all():
        return np.arange(len(positions))[np.newaxis]
    if (counts != 2).any():
        shared = np.flatnonzero(together[np.argmax(counts)]).tolist()
        raise InputError(
            f"antennas {', '.join(map(str, shared[:4]))} are at one place: give each "
            "antenna its own, or every place two antennas for its two polarisations"
        )
    return np.array(np.nonzero(np.triu(together, 1)))
