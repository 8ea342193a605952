"""What every wideband method shares: domains, scale, the pilot cycle and the shape of the answer."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from streamblocks.errors import InputError
from streamblocks.estimators.coherence import BlindSpots, find_blind_spots, with_blind_share
from streamblocks.estimators.cycle import CycleEstimator
from streamblocks.estimators.measurement.port_groups import Groups
from streamblocks.estimators.result import BurstEstimates
from streamblocks.estimators.wideband.sounding import Sounding
from streamblocks.phy import (
    AntennaArray,
    Pilots,
    channel_to_antennas,
    channel_to_beamspace,
    received_to_antennas,
)
from streamblocks.phy.beamspace import on_each_subcarrier
from streamblocks.phy.metrics import energy
from streamblocks.phy.subcarriers import checked_band, delay_waves

_TINY = 1e-300
_WARMED_PLACES = 40  # of a cycle; the rest get their tables when they first come


@dataclass
class Answer:
    """One burst's channel, between calibrated antennas, for bursts and pilots of unit power.

    values: (Nr, Nt, band); or with `delays`, the gain (Nr, Nt, delays) at each of those
    in_beams: whether they are in beamspace, and not at the antennas
    """

    values: np.ndarray
    noise_var: float
    predicted_nmse: float = math.nan
    delays: np.ndarray | None = None
    in_beams: bool = False
    iterations: int = 1
    converged: bool = True
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class WidebandBurst:
    """received: (Nr, L) at the antennas, which was divided by `level` to give it unit power"""

    received: np.ndarray
    level: float
    noise_var: float | None
    sounding: Sounding
    seq: int


class WidebandEstimator(CycleEstimator):
    """Solves R[m] = S[m] H[:, :, k[m]] + W[m]. A channel is (Nr, Nt, band), in beams at both ends.

    rx_array: the array in whose beams the bursts come; a line until it is set
    """

    stateful = False
    _predicts = False

    def __init__(self, pilots: Pilots, sparsity: int | None = None) -> None:
        assert pilots.band is not None
        self.pilots, self.band = pilots, pilots.band
        self.rx_array = AntennaArray.parse("linear")
        self._in_beams = True
        self._soundings: dict[int, Sounding] = {}
        super().__init__(pilots.measurement, sparsity)

    @property
    def _most_beams(self) -> int:
        return self.antennas * self.band

    @abstractmethod
    def _answer(self, burst: WidebandBurst) -> Answer:
        """The maths."""

    def skip_beams(self) -> bool:
        """Take and give the antenna domain from now on, which saves transforming the whole band.

        Returns whether it will: gains are taken out on the way to beamspace, so arrays with gains go there.
        """
        self._in_beams = self.pilots.array.gains is not None or self.rx_array.gains is not None
        return not self._in_beams

    def warm_up(self, dtype: DTypeLike = np.complex64) -> None:
        for place in range(min(self.pilots.cycle, _WARMED_PLACES)):
            self._sounding(place).table(Groups)
        first = self._sounding(0).P[self._sounding(0).P.any(axis=1).argmax()]
        self.estimate_bursts(np.tile(first.astype(dtype), (1, self.rx_array.antennas or 1, 1)))
        self.reset()

    def _allow_for_blind_spots(self, array: AntennaArray) -> BlindSpots:
        """Directions that the weights miss or confuse are lost on whatever subcarriers they are sent."""
        if self.antennas == 1 or not array.has_geometry:
            return BlindSpots()
        spots = find_blind_spots(self.S.reshape(-1, *self.S.shape[-2:])[0], array)
        self._blind_share = spots.share
        return spots

    def _sounding(self, seq: int) -> Sounding:
        place = seq % self.pilots.cycle
        if place not in self._soundings:
            self._soundings[place] = Sounding(self.pilots, place)
        return self._soundings[place]

    def _receivers(self, count: int) -> AntennaArray:
        """The receive array as the maths sees it: of this size, and calibrated."""
        if vars(self).get("_sized_from") != (self.rx_array, count):
            self._sized = self.rx_array.sized(count, "the received bursts").with_gains(None)
            self._sized_from = self.rx_array, count
        return self._sized

    def _solve_at(self, bursts: np.ndarray, noise_var: float | None, seq: Sequence[int]) -> BurstEstimates:
        count, rx_antennas, _ = bursts.shape
        checked_band(self.band, rx_antennas * self.antennas)
        receivers = self._receivers(rx_antennas)
        heard = received_to_antennas(bursts, receivers) if self._in_beams else bursts
        channel = np.empty((count, rx_antennas, self.antennas, self.band), bursts.dtype)
        answers = []
        for received, number, out in zip(heard, seq, channel, strict=True):
            sounding = self._sounding(int(number))
            if (level := _level(received)) < np.finfo(bursts.dtype).tiny:
                out[:] = 0
                answers.append(Answer(out, 0.0, 1.0, iterations=0))
                continue
            told = None if noise_var is None else min(noise_var / level / level, 1e20)
            answer = self._answer(WidebandBurst(received * (1 / level), level, told, sounding, int(number)))
            self._write(answer, level / sounding.level, receivers, out)
            answer.noise_var *= level * level
            answer.values = out  # so that no burst's own array outlives it
            answers.append(answer)

        def each(name: str) -> np.ndarray:
            return np.array([getattr(answer, name) for answer in answers])

        return BurstEstimates(
            channel,
            each("iterations"),
            each("converged"),
            each("noise_var") if noise_var is None else np.full(count, noise_var),
            with_blind_share(each("predicted_nmse"), self._blind_share) if self._predicts else None,
            [answer.details for answer in answers],
        )

    def _write(self, answer: Answer, scale: float, receivers: AntennaArray, out: np.ndarray) -> None:
        values = answer.values
        if self._in_beams != answer.in_beams:
            transform = channel_to_beamspace if self._in_beams else channel_to_antennas
            values = on_each_subcarrier(transform, values, self.pilots.array.with_gains(None), receivers)
        if scale > np.finfo(out.dtype).max:
            raise InputError(f"the channel is too large for {out.dtype}: scale the pilots up")
        if answer.delays is None:
            np.multiply(values, scale, out=out)
        else:
            gains = (values * scale).astype(out.dtype).reshape(out.size // self.band, len(answer.delays))
            np.matmul(gains, delay_waves(answer.delays, self.band, out.dtype), out=out.reshape(-1, self.band))


def _level(received: np.ndarray) -> float:
    """The root mean square, at any physical scale."""
    power = complex(np.vdot(received, received)).real
    if 1e-20 < power < 1e20:
        return math.sqrt(power / received.size)
    peak = max(float(np.abs(received).max()), _TINY)
    return peak * math.sqrt(energy(received.astype(complex)[np.newaxis] / peak).item() / received.size)
