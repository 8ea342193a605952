"""A source of channels that change along the stream."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from streamblocks._checks import whole_number
from streamblocks.block import Source
from streamblocks.blocks.pacing import frames_at_once
from streamblocks.errors import InputError
from streamblocks.formats.packing import check_frame_bytes
from streamblocks.frame import Batch
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.channels.ends import ANTENNAS, RX_ANTENNAS, describe_ends
from streamblocks.phy.channels.fading import FadingChannel
from streamblocks.port import Port

_MOST_FRAMES, _MOST_ENTRIES = 32, 2**16


class FadingChannelSource(Source):
    """H[t] = sum over paths of gain[t] a_r(arrival[t]) a_t(departure[t])^H, with paths that come and go.

    Output: `channel` (Nr, Nt) in the antenna domain, never truncated.

    antennas:    Nt, unless `array` has a size
    paths:       how many there are at any time
    count:       bursts to emit; 0 or None for no end
    seed:        the same seed gives the same stream
    rx_antennas: Nr, unless `rx_array` has a size
    doppler:     the largest Doppler shift, in cycles a coherence block; gains follow Clarke's model
    drift_deg:   the typical turn of a path's angles, in degrees a block; by default 0.2 doppler
    lifetime:    the mean number of blocks until a path gives way to a new one; by default 10 / doppler
    rate:        bursts per second, or None for unpaced; live
    dtype:       complex64 or complex128
    array:       the transmit antennas, as an `AntennaArray` or its spec; linear by default
    rx_array:    the receive antennas, likewise
    band, delay_spread: as for `ChannelSource`; the output is then (Nr, Nt, band)

    Example: FadingChannelSource(antennas=256, paths=3, count=1000, seed=2, doppler=0.01)
    """

    outputs: tuple[Port, ...] = (Port("out", "channel", ("Nr", "Nt")),)

    def __init__(
        self,
        antennas: int = ANTENNAS,
        paths: int = 3,
        count: int | None = None,
        seed: int | None = None,
        *,
        rx_antennas: int = RX_ANTENNAS,
        doppler: float = 0.01,
        drift_deg: float | None = None,
        lifetime: float | None = None,
        rate: float | None = None,
        dtype: DTypeLike = np.complex64,
        array: ArraySpec = None,
        rx_array: ArraySpec = None,
        band: int | None = None,
        delay_spread: float | None = None,
    ) -> None:
        self._first = FadingChannel(
            antennas,
            paths,
            seed,
            rx_antennas=rx_antennas,
            doppler=doppler,
            drift_deg=drift_deg,
            lifetime=lifetime,
            array=array,
            rx_array=rx_array,
            band=band,
            delay_spread=delay_spread,
        )
        if dtype not in (np.complex64, np.complex128, "complex64", "complex128", complex):
            raise InputError(f"dtype must be complex64 or complex128, not {dtype!r}")
        self.paths, self.dtype, self.rate = paths, np.dtype(dtype), rate
        self.count = 0 if count is None else whole_number("count", count, 0)
        self.antennas, self.rx_antennas = self._first.antennas, self._first.rx_antennas
        self.array, self.rx_array = self._first.array, self._first.rx_array
        facts = {"array": self.array, "rx_array": self.rx_array}
        self._shape = (self.rx_antennas, self.antennas, *([] if band is None else [band]))
        check_frame_bytes(math.prod(self._shape) * self.dtype.itemsize if band else 0)
        self.outputs = (Port("out", "channel", self._shape, facts=facts),)

    def setting(self) -> str:
        fading = f"{self.paths} fading paths, Doppler {self._first.doppler:g} cycles a block"
        band = [str(self._first.multipath)] if self._first.multipath else []
        return ", ".join([fading, *band, *describe_ends(self.array, self.rx_array)])

    def generate(self) -> Iterator[Batch]:
        channel = copy.deepcopy(self._first)
        most = max(1, min(_MOST_FRAMES, _MOST_ENTRIES // math.prod(self._shape)))
        seq = 0
        while size := frames_at_once(self.rate, min(most, self.count - seq) if self.count else most):
            yield Batch("channel", list(range(seq, seq + size)), channel.advance(size).astype(self.dtype))
            seq += size
