"""The base of every method that fits one burst at a time, flat or on subcarriers.

It picks the burst's pilots from their cycle, scales both to unit energy, and packs the fit as a result.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks.errors import InputError
from streamblocks.estimators.base import ChannelEstimator
from streamblocks.estimators.fit import Burst, Fit, energy
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.measurement.operator import waves_of
from streamblocks.estimators.measurement.port_groups import PortGroups
from streamblocks.estimators.result import BurstEstimates, Estimate, warn_of_zero_bursts
from streamblocks.phy import Pilots, channel_to_antennas, channel_to_beamspace, received_to_antennas
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.subcarriers import checked_band

_WARMED_MATRICES = 40  # of a cycle on subcarriers; the rest get their tables when they first come
_LARGEST = {np.dtype(kind): float(np.finfo(kind).max) for kind in "FD"}
_LOUDEST_NOISE = 1e6  # times the burst's energy; a larger given variance changes nothing, and could overflow


class BurstEstimator(ChannelEstimator):
    """A subclass implements `_fit`. `S` is the matrix or a cycle of them, or `Pilots` with subcarriers.

    Cached properties hold the tables and the memory. A pickled copy starts without them.
    """

    rx_array = AntennaArray.parse("linear")
    """The array in whose beams the bursts come."""

    _takes_cycle = True
    _predicts = True
    _has_flat_kernel = False  # if so, `_fit` gets a band of one subcarrier as a flat channel

    def __init__(
        self, S: ArrayLike | Pilots, sparsity: int | None = None, *, array: ArraySpec = None
    ) -> None:
        self._pilots = pilots = S if isinstance(S, Pilots) else None
        if pilots is not None:
            self._band, self._takes_cycle, array = pilots.band, True, pilots.array
        super().__init__(S.measurement if isinstance(S, Pilots) else S, sparsity)
        self._array = AntennaArray.parse(array).sized(self.antennas)
        self._matrices = self.S.reshape(-1, self.pilot_length, self.antennas)
        self._is_flat = self._band is None or (self._band == 1 and self._has_flat_kernel)
        self._in_beams = True

    @abstractmethod
    def _fit(self, burst: Burst) -> Fit:
        """The maths."""

    def _details(self, fit: Fit, scale: float) -> dict[str, Any]:
        """What to report of a fit, whose gains are to be multiplied by `scale`."""
        return {}

    def _warn(self) -> None:
        """Called last in each call, so that a warning that is made an error leaves the memory whole."""

    def __getstate__(self) -> dict[str, Any]:
        cached = [name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)]
        return {name: value for name, value in vars(self).items() if name not in cached} | {"_next_seq": 0}

    def _use_antenna_domain(self) -> bool:
        """Gains are taken out on the way to beamspace, so arrays with gains still go there."""
        has_gains = self._array.gains is not None or self.rx_array.gains is not None
        self._in_beams = self._is_flat or has_gains
        return not self._in_beams

    def warm_up(self, dtype: DTypeLike = np.complex64) -> None:
        if self._is_flat:
            super().warm_up(dtype)
            return
        for measurement in self._first_measurements():
            measurement.table(PortGroups)
        P = self._measurement(0).P
        one_tap = P[P.any(axis=1).argmax()].astype(dtype)
        self.estimate_bursts(np.tile(one_tap, (1, self.rx_array.antennas or 1, 1)))
        self.reset()

    @cached_property
    def _scale(self) -> float:
        """The root-mean-square norm of a column of S."""
        largest = np.abs(self.S).max()
        return float(largest * np.linalg.norm(self.S / largest) / (self.S.size / self.pilot_length) ** 0.5)

    @cached_property
    def _measurements(self) -> dict[int, Measurement]:
        return {}

    def _first_measurements(self) -> list[Measurement]:
        """Those that are prepared before the first burst."""
        count = len(self._matrices)
        return [
            self._measurement(index)
            for index in range(count if self._is_flat else min(count, _WARMED_MATRICES))
        ]

    def _measurement(self, cycle_index: int) -> Measurement:
        if cycle_index not in self._measurements:
            S, geometry, pilots = (
                self._matrices[cycle_index] / self._scale,
                self._array.geometry,
                self._pilots,
            )
            if pilots is None or pilots.subcarriers is None or self._is_flat:
                self._measurements[cycle_index] = Measurement(S, geometry)
            else:
                P = pilots.matrix.reshape(-1, self.antennas, self.pilot_length)[cycle_index] / self._scale
                P = P if pilots.array.gains is None else P * pilots.array.gains[:, np.newaxis]
                subcarriers = np.broadcast_to(pilots.subcarriers, self._matrices.shape[:2])[cycle_index]
                self._measurements[cycle_index] = Measurement(S, geometry, P, subcarriers, self._band or 1)
        return self._measurements[cycle_index]

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        count, rows, _ = bursts.shape
        if self._band:
            checked_band(self._band, rows * self.antennas)
        channel = np.empty((count, rows, *self._channel_shape), bursts.dtype)
        each = [
            self._estimate(burst, noise_var, seq, out)
            for burst, seq, out in zip(bursts, self._take_seq(count), channel, strict=True)
        ]
        self._warn()
        return BurstEstimates(
            channel,
            np.array([estimate.iterations for estimate in each]),
            np.array([estimate.converged for estimate in each]),
            np.array([estimate.noise_var for estimate in each]),
            np.array([estimate.predicted_nmse for estimate in each]) if self._predicts else None,
            [estimate.details for estimate in each],
        )

    def _estimate(self, received: np.ndarray, noise_var: float | None, seq: int, out: np.ndarray) -> Estimate:
        """For one burst (Nr, L), whose channel is written to `out`."""
        rx_array = self._receive_array(len(received))
        if self._is_flat:
            received = received.astype(np.complex128)  # the compiled models work in double precision
        elif self._in_beams:
            received = received_to_antennas(received, rx_array)
        data, norm = _normalised(received)
        if norm * _LARGEST[out.dtype] < 1:
            fit, norm = Fit("silence", np.zeros((len(data), self.antennas), complex), 0.0, iterations=0), 0.0
            out[:] = 0
            warn_of_zero_bursts()
        else:
            known = None if noise_var is None else min(noise_var / norm / norm, _LOUDEST_NOISE)
            cycle_index = int(seq) % len(self._matrices)
            measurement = self._measurement(cycle_index)
            fit = self._fit(
                Burst(data, measurement, known, self.stateful, norm, seq, cycle_index, self._array, rx_array)
            )
            self._write(fit, norm / self._scale, rx_array, out)
        return Estimate(
            out,
            fit.iterations,
            bool(fit.converged),
            float(fit.noise_var) * norm * norm if noise_var is None else noise_var,
            float(fit.predicted_nmse),
            self._details(fit, norm / self._scale),
        )

    @cached_property
    def _receive_arrays(self) -> dict[tuple[int, int], tuple[AntennaArray, AntennaArray]]:
        return {}

    def _receive_array(self, count: int) -> AntennaArray:
        """`rx_array` with this many antennas, and calibrated."""
        key = id(self.rx_array), count
        if key not in self._receive_arrays:
            sized = self.rx_array.sized(count, "the received bursts").with_gains(None)
            self._receive_arrays[key] = self.rx_array, sized  # which keeps the id in use
        return self._receive_arrays[key][1]

    def _write(self, fit: Fit, scale: float, rx_array: AntennaArray, out: np.ndarray) -> None:
        if scale > _LARGEST[out.dtype]:
            raise InputError(f"the channel is too large for {out.dtype}: scale the pilots up")
        if self._is_flat:
            out.reshape(fit.channel.shape)[:] = fit.channel * scale
            return
        channel, band = fit.channel, out.shape[-1]
        if self._in_beams != fit.in_beams:
            transform = channel_to_beamspace if self._in_beams else channel_to_antennas
            channel = transform(channel, self._array.with_gains(None), rx_array)
        if fit.delays is None:
            np.multiply(np.moveaxis(channel, 0, -1), scale, out=out, casting="unsafe")
            return
        gains = (channel * scale).astype(out.dtype).reshape(len(channel), out.size // band)
        np.matmul(gains.T, waves_of(fit.delays, band, out.dtype), out=out.reshape(-1, band))


def _normalised(burst: np.ndarray) -> tuple[np.ndarray, float]:
    """The burst with unit energy, and its norm, at any physical scale."""
    total, largest = energy(burst), 1.0
    if not 1e-20 < total < 1e20:  # squares may have overflowed or vanished in single precision
        if not (largest := float(max(np.abs(burst.real).max(), np.abs(burst.imag).max()))):
            return burst, 0.0
        burst = (burst.real / largest + 1j * (burst.imag / largest)).astype(burst.dtype)
        total = energy(burst)
    return burst * (1 / math.sqrt(total)), math.sqrt(total) * largest
