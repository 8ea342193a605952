"""One burst's pilots as a linear map from the channel to the received samples:

    received[r, m] = sum over n of H[r, n, k[m]] P[n, m] + noise

Pilot m is sent on subcarrier k[m] with the antenna weights P[:, m]. A flat channel is the case of one
subcarrier. The map is then the matrix S in beamspace, and so flat channels are kept in beamspace.
On subcarriers they are kept at the antennas, whose pilots are often orthogonal.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamblocks.estimators.measurement.delay_grid import DelayGrid
from streamblocks.phy.antennas.geometry import Geometry, phasors_of_turns
from streamblocks.phy.subcarriers import DelayWindow, delay_overlaps, delay_waves, delay_window

_Table = TypeVar("_Table")
_NEARLY_ALL = 0.8  # of the band: pilots that span more are scored on all of it
_WEAKEST_BEAM = 0.1  # of the mean norm: a beam that is hardly sent would be blown up by its own noise


class Modes(NamedTuple):
    """The eigenvectors of S S^H, in which white noise and a Rayleigh channel are both uncorrelated.

    strengths:  (L,) the eigenvalues, scaled to a mean of 1
    of_burst:   (L, L) data @ of_burst is the burst in these modes
    of_channel: (Nt, L) channel @ of_channel is what the modes receive of it
    to_channel: (L, Nt) its adjoint, divided by Nt / L
    """

    strengths: np.ndarray
    of_burst: np.ndarray
    of_channel: np.ndarray
    to_channel: np.ndarray


class Measurement:
    """S:           (L, Nt) in beamspace, with columns of unit norm on average
    P:           (Nt, L) the same weights at the antennas. Where it is given, its zeros stay exact
    subcarriers: (L,) of a band of so many; None for a flat channel
    """

    def __init__(
        self,
        S: np.ndarray,
        geometry: Geometry,
        P: np.ndarray | None = None,
        subcarriers: np.ndarray | None = None,
        band: int = 1,
    ) -> None:
        self.S, self.geometry, self.band, self.is_flat = S, geometry, band, subcarriers is None
        self.pilot_length, self.antennas = S.shape
        self.P: np.ndarray = geometry.conjugate_backward(S).T if P is None else P
        self.subcarriers = np.zeros(self.pilot_length, int) if subcarriers is None else subcarriers
        self._tables: dict[Callable[[Measurement], Any], Any] = {}

    def table(self, build: Callable[[Measurement], _Table]) -> _Table:
        """What `build` makes of these pilots; it is called once."""
        if build not in self._tables:
            self._tables[build] = build(self)
        return self._tables[build]

    def scaled_by(self, factors: np.ndarray) -> Measurement:
        """With P times `factors`: (Nt, 1) for the antennas' gains, or (L,) for a weight on each pilot."""
        P = self.P * factors
        S = np.ascontiguousarray(self.geometry.conjugate_forward(P.T))
        scaled = Measurement(S, self.geometry, P, None if self.is_flat else self.subcarriers, self.band)
        if not self.is_flat:
            scaled.window = self.window
        return scaled

    @cached_property
    def window(self) -> DelayWindow:
        return delay_window(self.P, self.subcarriers, self.band)

    def receive(self, channel: np.ndarray, delays: np.ndarray | None) -> np.ndarray:
        """The noiseless burst (Nr, L), for a channel that is laid out as in `Fit`."""
        if self.is_flat:
            return channel @ self.S.T
        return np.einsum("rnm,nm->rm", self.at_pilots(channel, delays), self.P)

    def at_pilots(self, channel: np.ndarray, delays: np.ndarray | None) -> np.ndarray:
        """H[r, n, k[m]] at the antennas, (Nr, Nt, L). For a flat channel the last axis has one entry."""
        if self.is_flat:
            return self.geometry.backward(channel)[..., np.newaxis]
        by_antenna = np.moveaxis(channel, 0, -1)
        if delays is not None:
            gains = by_antenna.reshape(np.prod(channel.shape[1:]), len(delays)).astype(np.complex64)
            by_antenna = (gains @ waves_of(delays, self.band, gains.dtype)).reshape(*channel.shape[1:], -1)
        return by_antenna[..., self.subcarriers]

    def delay_overlaps(self, delays: np.ndarray) -> np.ndarray:
        """The mean of wave(d) conj(wave(e)) for each pair of delays, over the band that the pilots span."""
        sent = self._sent_subcarriers
        first, size = int(sent[0]), int(sent[-1] - sent[0]) + 1
        if size > _NEARLY_ALL * self.band:
            return delay_overlaps(delays, delays, self.band)
        phases, within = np.exp(-2j * np.pi * first / self.band * delays), delays * size / self.band
        return delay_overlaps(within, within, size) * np.outer(phases, phases.conj())

    @cached_property
    def _sent_subcarriers(self) -> np.ndarray:
        return np.unique(self.subcarriers[self.P.any(axis=0)])

    @cached_property
    def modes(self) -> Modes:
        share = self.pilot_length / self.antennas
        strengths, vectors = np.linalg.eigh(share * self.S @ self.S.conj().T)
        vectors = vectors.astype(complex)
        of_channel = self.S.T @ vectors.conj()
        to_channel = np.ascontiguousarray(share * of_channel.conj().T)
        return Modes(strengths.clip(0), vectors.conj(), of_channel, to_channel)

    @cached_property
    def half_beams(self) -> np.ndarray:
        """(L, polarisations, points): the response to a unit path at each half beam, at delay 0."""
        return np.ascontiguousarray(self.geometry.scan(self.P.T, 2))

    # The matrix from cells x (Nr, Nt, delays), one for each beam and each delay of a grid, to the burst. It
    # has unit columns, and is applied by FFT because it would be too large to form.

    @cached_property
    def grid(self) -> DelayGrid:
        return DelayGrid(self.subcarriers, self.band, self.window)

    @cached_property
    def _beam_scales(self) -> np.ndarray:
        sizes = np.linalg.norm(self.S, axis=0)[:, np.newaxis]
        return (1 / np.maximum(sizes, _WEAKEST_BEAM * sizes.mean())).astype(np.float32)

    def _unit_beams(self, dtype: np.dtype) -> np.ndarray:
        known = self.table(_by_precision)
        if dtype not in known:
            known[dtype] = (self.S.T * self._beam_scales).astype(dtype, order="C")
        return known[dtype]

    def apply(self, cells: np.ndarray) -> np.ndarray:
        return np.einsum("rnm,nm->rm", self.grid.at_pilots(cells), self._unit_beams(cells.dtype))

    def adjoint(self, burst: np.ndarray) -> np.ndarray:
        return self.grid.correlate(burst[:, np.newaxis] * self._unit_beams(burst.dtype).conj())

    def column(self, beam: int, delay: int) -> np.ndarray:
        """(L,) for the delay with this number in the grid."""
        turns = (self.subcarriers - self.grid.first) * self.grid.delays[delay] / -self.band
        return self.S[:, beam] * self._beam_scales[beam] * phasors_of_turns(turns, complex)

    def channel_of(self, cells: np.ndarray) -> np.ndarray:
        """(band, Nr, Nt) in beamspace."""
        return np.moveaxis(self.grid.across_band(cells * self._beam_scales), -1, 0)


def _by_precision(measurement: Measurement) -> dict[np.dtype, np.ndarray]:
    return {}


def waves_of(delays: np.ndarray, band: int, dtype: np.dtype) -> np.ndarray:
    """`delay_waves`, which a model whose delays stay from burst to burst needs only once."""
    return _waves_of(delays.astype(float).tobytes(), band, dtype)


@lru_cache(maxsize=2)
def _waves_of(delays: bytes, band: int, dtype: np.dtype) -> np.ndarray:
    return np.ascontiguousarray(delay_waves(np.frombuffer(delays), band, dtype))
