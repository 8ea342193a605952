"""The pilots as the models see them, and the tables that are made of them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamblocks.phy.antennas.geometry import Geometry

_Table = TypeVar("_Table")


class Modes(NamedTuple):
    """The eigenvectors of S S^H, in which noise and a channel with no structure are both uncorrelated.

    strengths: (L,) how loudly each hears such a channel, with a mean of 1
    of_burst:  (L, L) data @ of_burst is the burst in these modes
    of_channel: (Nt, L) channel @ of_channel is what the modes hear of it
    to_channel: (L, Nt) its adjoint, divided by Nt / L
    """

    strengths: np.ndarray
    of_burst: np.ndarray
    of_channel: np.ndarray
    to_channel: np.ndarray


class Steering:
    """One pilot matrix S (L, Nt), scaled so that a path of unit norm is heard as b with a mean |b|^2 of 1."""

    def __init__(self, S: np.ndarray, geometry: Geometry) -> None:
        self.S, self.geometry = S, geometry
        self.pilot_length, self.antennas = S.shape
        self._tables: dict[Callable[[Steering], Any], Any] = {}

    def table(self, build: Callable[[Steering], _Table]) -> _Table:
        """What `build` makes of these pilots; it is called once."""
        if build not in self._tables:
            self._tables[build] = build(self)
        return self._tables[build]

    def with_gains(self, gains: np.ndarray) -> Steering:
        """As the pilots leave antennas that have these gains."""
        return Steering(self.geometry.conjugate_forward(self.weights * gains), self.geometry)

    @cached_property
    def half_beams(self) -> np.ndarray:
        """(L, polarisations, points): b at each point of the geometry's grid of half beams."""
        return np.ascontiguousarray(self.geometry.scan(self.weights, 2))

    @cached_property
    def weights(self) -> np.ndarray:
        """W (L, Nt): a channel h on the antennas is heard as W h."""
        return self.geometry.conjugate_backward(self.S)

    @cached_property
    def modes(self) -> Modes:
        share = self.pilot_length / self.antennas
        strengths, vectors = np.linalg.eigh(share * self.S @ self.S.conj().T)
        vectors = vectors.astype(complex)
        of_channel = self.S.T @ vectors.conj()
        to_channel = np.ascontiguousarray(share * of_channel.conj().T)
        return Modes(strengths.clip(0), vectors.conj(), of_channel, to_channel)
