"""SCAMPI (Yang, Wen, Jin and Gao): approximate message passing on a lens array's image."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from streamblocks._checks import finite_number, positive_number, whole_number
from streamblocks.estimators.columnwise import Column, ColumnwiseEstimator
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.channels.lens import image_shape

_FIRST_NOISE = 0.1  # the guess that expectation maximisation starts from, for pixels of unit power


class _Blocks(NamedTuple):
    """The matrix [[dense, 0], links], which acts on columns."""

    dense: np.ndarray
    links: sparse.csr_array

    def apply(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([self.dense @ u[: self.dense.shape[1]], self.links @ u])

    def adjoint(self, s: np.ndarray) -> np.ndarray:
        pilots, pixels = self.dense.shape
        u = self.links.T @ s[pilots:]
        u[:pixels] += self.dense.conj().T @ s[:pilots]
        return u


class _Messages(NamedTuple):
    """One column a problem. Y = A u + noise of variance Delta; a and v are the mean and variance of u."""

    Y: np.ndarray
    Delta: np.ndarray
    a: np.ndarray
    v: np.ndarray
    damped_a: np.ndarray
    V: np.ndarray
    s: np.ndarray


def _neighbours(array: AntennaArray) -> np.ndarray:
    """(2, pairs): the beams that lie side by side in the image, and then those one above the other."""
    geometry = array.geometry
    wraps = geometry.is_periodic and len(geometry.beam_shape) > 1
    pixels = geometry.lines
    if not wraps:
        pixels = pixels.reshape(len(pixels), *image_shape(pixels[0].size))
    pairs = []
    for axis in (2, 1):
        size = pixels.shape[axis]
        first = np.arange(size if wraps and size > 2 else size - 1)
        pairs.append([pixels.take(at, axis, mode="wrap").ravel() for at in (first, first + 1)])
    return np.concatenate(pairs, axis=1)


class Scampi(ColumnwiseEstimator):
    """Reads the Nt beams as an image x, and solves

        [r; 0] = [[S, 0], [D, -I]] [x; d] + noise

    where D takes differences of neighbours. Pixels have a uniform prior and differences a sparse one (SNIPE).
    The noise is learned unless it is given. `sparsity` is accepted and not used.

    A panel or a dual-polarised line has an image for each polarisation, which wraps around. The beams of any
    other `array` are read as a lens's: the most nearly square image (16 x 16 for 256, one row for a prime).

    omega:     the log-odds that a difference is zero
    slack:     the variance allowed on D x - d, for pixels of unit power
    damping:   the share of each message that is kept from the iteration before
    tolerance: stop when the image changes by less than this share of its norm
    """

    def __init__(
        self,
        S: ArrayLike,
        sparsity: int | None = None,
        *,
        omega: float = 1.5,
        slack: float = 0.01,
        damping: float = 0.4,
        tolerance: float = 2e-3,
        max_iterations: int = 300,
        array: ArraySpec = None,
    ) -> None:
        super().__init__(S, sparsity)
        self._neighbours = _neighbours(AntennaArray.parse(array).sized(self.antennas))
        self.omega = finite_number("omega", omega, -50, 50)
        self.slack = positive_number("slack", slack)
        self.damping = finite_number("damping", damping, 0, 0.99)
        self.tolerance = finite_number("tolerance", tolerance, 0)
        self.max_iterations = whole_number("max_iterations", max_iterations)

    @cached_property
    def _leveller(self) -> np.ndarray:
        """Weights on the pilots that bring the top singular value of S down to the second.

        The mean of a 0/1 matrix makes it an outlier, and message passing then diverges.
        """
        strengths, directions = np.linalg.eigh(self.unit_S @ self.unit_S.conj().T)
        weights = np.eye(self.pilot_length)
        if self.pilot_length > 1 and 4 * strengths[-2] < strengths[-1] < 1e9 * strengths[-2]:
            top = directions[:, -1]
            return weights - (1 - np.sqrt(strengths[-2] / strengths[-1])) * np.outer(top, top.conj())
        return weights

    @cached_property
    def _matrices(self) -> tuple[_Blocks, _Blocks]:
        """A, and the squared magnitudes of its entries."""
        left, right = self._neighbours
        identity = sparse.eye_array(self.antennas + len(left), format="csr")
        links = identity[right] - identity[left] - identity[self.antennas :]
        S = self._leveller @ self.unit_S
        return _Blocks(S, links), _Blocks(np.abs(S) ** 2, abs(links))

    def solve_columns(self, r: np.ndarray, noise_var: np.ndarray | None, peak: np.ndarray) -> list[Column]:
        pilots, pixels = self.S.shape
        differences, unknowns = self._matrices[0].links.shape
        r = r @ self._leveller.T
        scale = np.linalg.norm(r, axis=1) / np.linalg.norm(self._matrices[0].dense)  # of a pixel
        Y = np.concatenate([r.T / scale, np.zeros((differences, len(r)))])
        Delta = np.full(Y.shape, self.slack)
        Delta[:pilots] = _FIRST_NOISE if noise_var is None else np.maximum(noise_var / scale**2, 1e-12)
        a = np.zeros((unknowns, len(r)), complex)
        messages = _Messages(Y, Delta, a, np.ones(a.shape), a, np.ones(Y.shape), np.zeros_like(Y))

        columns: dict[int, Column] = {}
        running, count = np.arange(len(r)), 0
        while running.size:
            before = messages.a[:pixels]
            messages, count = self._pass_messages(messages, learn_noise=noise_var is None), count + 1
            image = messages.a[:pixels]
            settled = np.linalg.norm(image - before, axis=0) <= self.tolerance * np.linalg.norm(image, axis=0)
            leaving = settled | (count == self.max_iterations)
            if leaving.any():
                for at, row in zip(np.flatnonzero(leaving), running[leaving], strict=True):
                    noise = messages.Delta[0, at] * scale[row] ** 2
                    columns[row] = Column(image[:, at] * scale[row], noise, count, settled[at])
                running, messages = running[~leaving], _Messages(*(part[:, ~leaving] for part in messages))
        return [columns[row] for row in range(len(r))]

    def _pass_messages(self, messages: _Messages, learn_noise: bool) -> _Messages:
        (A, A2), (pilots, pixels), c = self._matrices, self.S.shape, self.damping
        Y, Delta, a, v, damped_a, V, s = messages

        # Damping s and a together leaves the fixed points alone. Damping only A a - V s never settles.
        V = c * V + (1 - c) * A2.apply(v)
        innovation = (Y - A.apply(a) + V * s) / (Delta + V)
        s = c * s + (1 - c) * innovation
        damped_a = c * damped_a + (1 - c) * a

        # Under the uniform prior these are the pixels' posterior; the differences are then shrunk.
        v = 1 / A2.adjoint(1 / (Delta + V))
        a = damped_a + v * A.adjoint(s)
        power = np.abs(a[pixels:]) ** 2
        nonzero = 1 / (1 + np.exp(self.omega - power / v[pixels:]))
        a[pixels:] *= nonzero
        v[pixels:] = nonzero * (v[pixels:] + (1 - nonzero) * power)

        if learn_noise:
            noise, spread = Delta[:pilots], V[:pilots]
            expected = np.abs(noise * innovation[:pilots]) ** 2 + noise * spread / (noise + spread)
            Delta[:pilots] = expected.mean(axis=0)
        return _Messages(Y, Delta, a, v, damped_a, V, s)
