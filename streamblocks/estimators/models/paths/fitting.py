"""Fits heard = gains atoms(places) + noise, by damped Gauss-Newton with the gains projected out.

A component is a tap or a path. Its place is its delay and then any angles, and it has `width` atoms, whose
gains are free at each receive antenna. Everything has a leading axis of groups, which share only the places.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from streamblocks.phy.subcarriers import DelayWindow

_FALSE_ALARMS = 0.04  # components that noise alone yields in a burst
_BETWEEN = 2.5  # a place moves freely, so on each axis noise has more chances to peak than there are cells
_LONGEST_STEP = 0.4  # of what the pilots resolve
_DAMPINGS = 1e-4, 0.1, 3.0
_SETTLED = 0.015  # a step that promises less than this many noise variances for each gain is not taken


class Start(NamedTuple):
    """The places that the last burst had, and the noise that they left.

    is_recent: new components were looked for so lately that it need not be done while these still fit
    """

    places: np.ndarray
    noise_var: float
    is_recent: bool

    def still_fits(self, fit: ComponentFit) -> bool:
        return self.is_recent and fit.residual_var < self.noise_var * (1 + 4 / fit.freedom**0.5)


class ComponentModel(ABC):
    """What the components are.

    name:       as the estimate's details give it
    resolution: (axes,) the distance at which two places are told apart
    used:       (groups, width) False for the atoms that only pad a group
    samples:    that one receive antenna hears, over all groups
    cells:      how many places the pilots tell apart
    atom_power: the mean square of an atom's entries
    most:       the components that the pilots and the time allow
    """

    name: str
    window: DelayWindow
    band: int
    resolution: np.ndarray
    used: np.ndarray
    samples: int
    cells: float
    atom_power: float
    most: int

    @abstractmethod
    def hear(self, received: np.ndarray) -> np.ndarray:
        """`heard` (groups, Nr, M) from a burst (Nr, L)."""

    @abstractmethod
    def atoms(self, places: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """(groups, components x width, M) for places (components, axes)."""

    @abstractmethod
    def slopes(self, places: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """(groups, axes x components x width, M): derivatives, up to a multiple of each atom."""

    @abstractmethod
    def search(
        self, heard: np.ndarray, noise_var: float | None, start: Start | None, most: int
    ) -> ComponentFit:
        """At most so many components."""

    @abstractmethod
    def at_antennas(self, places: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """(Nr, Nt, components) from gains (groups, Nr, components x width)."""

    @abstractmethod
    def overlaps(self, places: np.ndarray) -> np.ndarray:
        """Inner products (components x width,) * 2 of the atoms' channels, for one subcarrier on average."""


@dataclass(eq=False)
class ComponentFit:
    """The best gains for these places.

    ridge: the noise variance over the largest power that a gain may have. It keeps neighbours from cancelling
    """

    model: ComponentModel
    heard: np.ndarray
    places: np.ndarray
    ridge: float
    noise_var: float = 1.0
    steps: int = 0
    is_complete: bool = True

    def __post_init__(self) -> None:
        dtype = self.heard.dtype
        self.atoms = self.model.atoms(self.places, dtype)
        adjoint = self.atoms.conj().mT
        self.gram, self.matched = (self.atoms @ adjoint).astype(complex), self.heard @ adjoint
        self.inverse = np.linalg.inv(self.gram + self.ridge * np.eye(self.gram.shape[-1]))
        self.gains = self.matched @ self.inverse
        self.residual = self.heard
        if len(self):
            self.residual = self.gains.astype(dtype) @ self.atoms
            np.subtract(self.heard, self.residual, out=self.residual)
        self.energy = float(np.vdot(self.residual, self.residual).real)
        self.objective = self.energy + self.ridge * float(np.vdot(self.gains, self.gains).real)

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def gains_each(self) -> int:
        return self.heard.shape[1] * int(self.model.used.sum())

    @property
    def samples(self) -> int:
        return self.heard.shape[1] * self.model.samples

    @property
    def freedom(self) -> float:
        """The complex numbers that are left to the residual."""
        return max(self.samples - len(self) * (self.gains_each + self.places.shape[1] / 2), 0.5)

    @property
    def rounding(self) -> float:
        """The noise variance below which this precision shows nothing, for a burst of unit power."""
        return 1e-10 if self.heard.dtype == np.complex64 else 1e-12

    @property
    def residual_var(self) -> float:
        return max(self.energy / self.freedom, self.rounding)

    @property
    def bar(self) -> float:
        """The energy, in noise variances, that noise seldom lends to a component anywhere."""
        return noise_peak(self.gains_each, self.model.cells * _BETWEEN ** self.places.shape[1])

    @cached_property
    def worth(self) -> np.ndarray:
        """(components,): by how much the residual would grow without each."""
        return _worth(self.gains, self.inverse, self.model.used.shape[1])

    def at(self, places: np.ndarray, noise_var: float | None = None) -> ComponentFit:
        if noise_var is None:
            return ComponentFit(self.model, self.heard, places, self.ridge, self.noise_var, self.steps)
        ridge = ridge_for(self.model, self.heard, noise_var)
        return ComponentFit(self.model, self.heard, places, ridge, noise_var, self.steps)

    def refined(self, most_steps: int) -> ComponentFit:
        fit = self
        for _ in range(most_steps if len(self) else 0):
            if (better := fit._stepped()) is None:
                break
            fit = better
        return fit

    def pruned(self, bar: float) -> ComponentFit:
        return self if len(places := self.worthy_places(bar)) == len(self) else self.at(places)

    def worthy_places(self, bar: float) -> np.ndarray:
        """Of the components that explain at least so much energy."""
        kept, width = np.arange(len(self)), self.model.used.shape[1]
        gains, inverse, worth = self.gains, self.inverse, self.worth
        # One at a time: of two neighbours, each looks needless while the other stays.
        while len(kept) and worth.min() < bar:
            goes = np.arange(len(kept) * width) // width == worth.argmin()
            handed_on = np.linalg.solve(inverse[:, goes][:, :, goes], inverse[:, goes][:, :, ~goes])
            gains = gains[:, :, ~goes] - gains[:, :, goes] @ handed_on
            inverse = inverse[:, ~goes][:, :, ~goes] - inverse[:, ~goes][:, :, goes] @ handed_on
            kept, worth = kept[~goes[::width]], _worth(gains, inverse, width)
        return self.places[kept]

    def _stepped(self) -> ComponentFit | None:
        curvature, gradient = self._normal_equations()
        scale = np.diag(curvature.diagonal() + 1e-12 * curvature.diagonal().max() + 1e-300)
        longest, window = _LONGEST_STEP * self.model.resolution, self.model.window
        for damping in _DAMPINGS:
            step = np.linalg.solve(curvature + damping * scale, gradient)
            if step @ gradient < self.noise_var * len(self) * min(_SETTLED * self.gains_each, 1):
                return None
            places = self.places + np.clip(step.reshape(-1, len(self)).T, -longest, longest)
            places[:, 0] = np.clip(places[:, 0], window.start - longest[0], window.end)
            if (trial := self.at(places)).objective < self.objective:
                trial.steps += 1
                return trial
        return None

    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        (count, axes), (groups, width) = self.places.shape, self.model.used.shape
        slopes = self.model.slopes(self.places, self.atoms)
        adjoint = slopes.conj().mT
        along = self.atoms @ adjoint
        across = slopes @ adjoint - along.conj().mT @ self.inverse @ along
        shared = (self.gains.mT @ self.gains.conj())[:, np.newaxis, :, np.newaxis]
        products = (across.reshape(groups, axes, count * width, axes, -1) * shared).real
        curvature = products.reshape(groups, axes * count, width, axes * count, width).sum(axis=(0, 2, 4))
        pulls = (self.residual @ adjoint).reshape(groups, -1, axes, count * width)
        gradient = (pulls * self.gains.conj()[:, :, np.newaxis]).real.sum(axis=(0, 1))
        return curvature, gradient.reshape(-1, width).sum(axis=1)


def _worth(gains: np.ndarray, inverse: np.ndarray, width: int) -> np.ndarray:
    if width == 1:
        return np.sum(np.vecdot(gains.mT, gains.mT).real / np.einsum("gtt->gt", inverse).real, axis=0)
    groups, rx_antennas, atoms = gains.shape
    blocks = np.einsum("gtbtc->gtbc", inverse.reshape(groups, *(atoms // width, width) * 2))
    gains = gains.reshape(groups, rx_antennas, atoms // width, width).swapaxes(1, 2)
    return np.sum((gains @ np.linalg.inv(blocks) * gains.conj()).real, axis=(0, 2, 3))


def first_fit(model: ComponentModel, heard: np.ndarray, start: Start | None) -> ComponentFit:
    places, noise_var, _ = start or Start(np.empty((0, len(model.resolution))), 1.0, False)
    return ComponentFit(model, heard, places, ridge_for(model, heard, noise_var), noise_var)


def ridge_for(model: ComponentModel, heard: np.ndarray, noise_var: float) -> float:
    least = 4 * float(np.finfo(heard.dtype).eps) * heard.shape[-1]  # the Gram matrix is rounded
    return model.atom_power * max(noise_var, least)


@lru_cache(maxsize=64)
def noise_peak(gains: int, cells: float) -> float:
    return float(gammainccinv(gains, _FALSE_ALARMS / max(cells, 1)))
