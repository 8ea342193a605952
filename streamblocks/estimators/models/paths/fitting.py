"""Nonlinear least squares for data = gains @ atoms(positions) + noise, by variable projection.

A component is a tap or a path. Its position is its delay and then any angles, and it has `width` atoms, whose
gains are free at each receive antenna. The gains are solved for exactly, and damped Gauss-Newton steps move
the positions (Golub and Pereyra, with Kaufman's Jacobian). Everything has a leading axis of port groups,
which share only the positions.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammainccinv

from streamblocks.estimators.fit import energy
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.paths.prices import NEIGHBOUR_NATS, NEIGHBOURHOOD, POWER_NATS

_FALSE_ALARMS = 0.04  # components that noise alone yields in a burst
_OFF_GRID = (
    2.5  # a position moves freely, so on each axis noise has more chances to peak than there are cells
)
NEAR = 4.0  # resolution cells: so close to a component there are few cells to try, and less evidence will do
_LONGEST_STEP = 0.4  # resolution cells
_DAMPINGS = 1e-4, 0.1, 3.0  # Levenberg-Marquardt's, tried in turn
_SETTLED = 0.015  # a step that promises less than this many noise variances for each gain is not taken
_ROUNDING = {np.dtype(np.complex64): 1e-10, np.dtype(np.complex128): 1e-12}  # of the burst's energy


class Components(ABC):
    """A family of atoms, as one `Measurement` receives them.

    resolution: (axes,) the distance at which two positions are told apart
    used:       (groups, width) False for the atoms that only pad a group
    samples:    that one receive antenna has, over all groups
    cells:      how many positions the pilots tell apart
    atom_power: the mean square of an atom's entries
    most:       the components that the pilots and the time allow
    """

    measurement: Measurement
    resolution: np.ndarray
    used: np.ndarray
    samples: int
    cells: float
    atom_power: float
    most: int

    look_ahead: int
    """Rounds that the search goes on past its best fit."""

    steps: int
    """Gauss-Newton steps after each round."""

    @abstractmethod
    def fold(self, data: np.ndarray) -> np.ndarray:
        """(groups, Nr, M): all that a burst (Nr, L) says of these atoms."""

    @abstractmethod
    def atoms(self, positions: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """(groups, components x width, M) for positions (components, axes)."""

    @abstractmethod
    def slopes(self, positions: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """(groups, axes x components x width, M): derivatives, up to a multiple of each atom."""

    @abstractmethod
    def peaks(self, fit: ComponentFit) -> tuple[np.ndarray, float]:
        """The positions at which to add components, the best first; and the noise variance."""

    @abstractmethod
    def at_antennas(self, positions: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """(components, Nr, Nt) from gains (groups, Nr, components x width)."""

    @abstractmethod
    def overlaps(self, positions: np.ndarray) -> np.ndarray:
        """Inner products (components x width,) * 2 of the atoms' channels, for one subcarrier on average."""


@dataclass(eq=False)
class ComponentFit:
    """The best gains for these positions.

    noise_var: sets a ridge, as for gains that may have all of the burst's power. It keeps neighbours from
               cancelling each other with huge gains
    work:      of this fit and all that led to it, in units of one small fit
    """

    family: Components
    data: np.ndarray
    positions: np.ndarray
    noise_var: float
    known_noise: float | None
    steps: int = 0
    work: float = 0.0

    def __post_init__(self) -> None:
        dtype, family = self.data.dtype, self.family
        self.size = self.data.shape[1] * family.measurement.pilot_length
        gram_rounding = 4 * float(np.finfo(dtype).eps) * self.data.shape[-1]
        self.ridge = family.atom_power * max(self.noise_var * self.size, gram_rounding)
        self.atoms = family.atoms(self.positions, dtype)
        adjoint = self.atoms.conj().mT
        self.gram, self.matched = (self.atoms @ adjoint).astype(complex), self.data @ adjoint
        self._loaded = self.gram + self.ridge * np.eye(self.gram.shape[-1])
        self.inverse = np.linalg.inv(self._loaded)
        self.gains = self.matched @ self.inverse
        self.residual = self.data
        if len(self):
            self.residual = self.gains.astype(dtype) @ self.atoms
            np.subtract(self.data, self.residual, out=self.residual)
        self.misfit = energy(self.residual)
        self.objective = self.misfit + self.ridge * energy(self.gains)
        self.work += 1 + self.atoms.shape[1] / 8

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def gains_each(self) -> int:
        return self.data.shape[1] * int(self.family.used.sum())

    @property
    def samples(self) -> int:
        return self.data.shape[1] * self.family.samples

    @property
    def freedom(self) -> float:
        """The complex numbers that are left to the residual."""
        return max(self.samples - len(self) * (self.gains_each + self.positions.shape[1] / 2), 0.5)

    @property
    def rounding(self) -> float:
        """The noise variance below which this precision shows nothing."""
        return _ROUNDING[self.data.dtype] / self.size

    @property
    def residual_var(self) -> float:
        return max(self.misfit / self.freedom, self.rounding)

    @property
    def threshold(self) -> float:
        """The energy, in noise variances, that noise seldom lends to a component anywhere (CFAR)."""
        return _noise_peak(self.gains_each, self.family.cells * _OFF_GRID ** self.positions.shape[1])

    @property
    def near_threshold(self) -> float:
        """The same within `NEAR` of a given position."""
        return _noise_peak(self.gains_each, min(self.family.cells, 2 * NEAR))

    @cached_property
    def explained(self) -> np.ndarray:
        """(components,): by how much the misfit would grow without each."""
        return _explained(self.gains, self.inverse, self.family.used.shape[1])

    @cached_property
    def cost(self) -> float:
        """The description length of the data, in nats. See `prices`."""
        noise, each = max(self.residual_var, self.known_noise or 0.0), self.gains_each
        gains_nats = each * (1 + np.log(np.maximum(self._strengths / each, 1)))
        prices = POWER_NATS + gains_nats + self.position_nats
        return self.samples * math.log(noise) + self.misfit / noise + float(prices.sum())

    @cached_property
    def position_nats(self) -> np.ndarray:
        count, axes = self.positions.shape
        scaled = self.positions / self.family.resolution
        is_beside = np.tril(np.sum((scaled[:, np.newaxis] - scaled) ** 2, axis=-1) < NEIGHBOURHOOD**2, -1)
        cell = np.log(np.maximum(self.family.cells / np.arange(1, count + 1), 2))
        cell = np.where(is_beside.any(axis=1), np.minimum(cell, NEIGHBOUR_NATS * axes), cell)
        return cell + axes / 2 * np.log1p(self._strengths)

    @cached_property
    def _strengths(self) -> np.ndarray:
        """Each component's energy beyond the span of those before it, in noise variances."""
        new = np.einsum("gkk->gk", np.linalg.cholesky(self._loaded)).real ** 2
        by_atom = np.sum(np.vecdot(self.gains.mT, self.gains.mT).real * new, axis=0)
        by_component = by_atom.reshape(len(self), self.family.used.shape[1]).sum(axis=1)
        return by_component / max(self.residual_var, self.known_noise or 0.0)

    def at(self, positions: np.ndarray) -> ComponentFit:
        return ComponentFit(
            self.family, self.data, positions, self.noise_var, self.known_noise, self.steps, self.work
        )

    def refined(self, most_steps: int) -> ComponentFit:
        fit = self
        for _ in range(most_steps if len(self) else 0):
            fit.noise_var = min(fit.noise_var, max(fit.residual_var, fit.known_noise or 0.0))
            if (better := fit._stepped()) is None:
                break
            fit = better
        return fit

    def pruned(self) -> ComponentFit:
        return self if len(positions := self.significant_positions()) == len(self) else self.at(positions)

    def significant_positions(self) -> np.ndarray:
        """Of the components that explain more than noise would, by backward elimination."""
        kept, width = np.arange(len(self)), self.family.used.shape[1]
        gains, inverse, explained = self.gains, self.inverse, self.explained
        # One at a time: of two neighbours, each looks needless while the other stays.
        while len(kept) and explained.min() < self.near_threshold * self.noise_var:
            goes = np.arange(len(kept) * width) // width == explained.argmin()
            handed_on = np.linalg.solve(inverse[:, goes][:, :, goes], inverse[:, goes][:, :, ~goes])
            gains = gains[:, :, ~goes] - gains[:, :, goes] @ handed_on
            inverse = inverse[:, ~goes][:, :, ~goes] - inverse[:, ~goes][:, :, goes] @ handed_on
            kept, explained = kept[~goes[::width]], _explained(gains, inverse, width)
        return self.positions[kept]

    def _stepped(self) -> ComponentFit | None:
        curvature, gradient = self._normal_equations()
        scale = np.diag(curvature.diagonal() + 1e-12 * curvature.diagonal().max() + 1e-300)
        longest, window = _LONGEST_STEP * self.family.resolution, self.family.measurement.window
        for damping in _DAMPINGS:
            step = np.linalg.solve(curvature + damping * scale, gradient)
            if step @ gradient < self.noise_var * len(self) * min(_SETTLED * self.gains_each, 1):
                return None
            positions = self.positions + np.clip(step.reshape(-1, len(self)).T, -longest, longest)
            positions[:, 0] = np.clip(positions[:, 0], window.start - longest[0], window.end)
            trial = self.at(positions)
            if trial.objective < self.misfit + trial.ridge * energy(self.gains):
                trial.steps += 1
                return trial
        return None

    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        (count, axes), (groups, width) = self.positions.shape, self.family.used.shape
        slopes = self.family.slopes(self.positions, self.atoms)
        adjoint = slopes.conj().mT
        along = self.atoms @ adjoint
        across = slopes @ adjoint - along.conj().mT @ self.inverse @ along
        shared = (self.gains.mT @ self.gains.conj())[:, np.newaxis, :, np.newaxis]
        products = (across.reshape(groups, axes, count * width, axes, -1) * shared).real
        curvature = products.reshape(groups, axes * count, width, axes * count, width).sum(axis=(0, 2, 4))
        correlations = (self.residual @ adjoint).reshape(groups, -1, axes, count * width)
        gradient = (correlations * self.gains.conj()[:, :, np.newaxis]).real.sum(axis=(0, 1))
        return curvature, gradient.reshape(-1, width).sum(axis=1)


def nearest(positions: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """For each of positions (components, axes), the earlier one within half a unit of it, or else -1."""
    if not len(earlier):
        return np.full(len(positions), -1)
    apart = np.abs(positions[:, np.newaxis] - earlier).max(axis=-1)
    return np.where(apart.min(axis=1) < 0.5, apart.argmin(axis=1), -1)


def cost_of_the_rest(data: np.ndarray, folded: np.ndarray, samples: int) -> float:
    """Nats for the part of a burst (Nr, L) that folding leaves out, which holds only noise."""
    if not (count := len(data) * (data.shape[1] - samples)):
        return 0.0
    left = max(1 - energy(folded), 10 * float(np.finfo(folded.dtype).eps))
    return count * (math.log(left / count) + 1)


def _explained(gains: np.ndarray, inverse: np.ndarray, width: int) -> np.ndarray:
    if width == 1:
        return np.sum(np.vecdot(gains.mT, gains.mT).real / np.einsum("gtt->gt", inverse).real, axis=0)
    groups, rx_antennas, atoms = gains.shape
    blocks = np.einsum("gtbtc->gtbc", inverse.reshape(groups, *(atoms // width, width) * 2))
    gains = gains.reshape(groups, rx_antennas, atoms // width, width).swapaxes(1, 2)
    return np.sum((gains @ np.linalg.inv(blocks) * gains.conj()).real, axis=(0, 2, 3))


@lru_cache(maxsize=64)
def _noise_peak(gains: int, cells: float) -> float:
    """The energy of so many noisy gains is Gamma distributed."""
    return float(gammainccinv(gains, _FALSE_ALARMS / max(cells, 1)))
