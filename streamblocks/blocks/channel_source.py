from __future__ import annotations

import math
import os
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import finite_array, finite_number, whole_number
from streamblocks.block import Source
from streamblocks.blocks.pacing import frames_at_once
from streamblocks.errors import InputError
from streamblocks.formats.arrays import read_channels
from streamblocks.formats.arrays.wideband import read_wideband_channels, wideband_bursts
from streamblocks.formats.packing import check_frame_bytes
from streamblocks.formats.paths import PathLike
from streamblocks.frame import Batch
from streamblocks.phy.antennas import AntennaArray, ArraySpec
from streamblocks.phy.beamspace import keep_largest_beams
from streamblocks.phy.channels.delays import Multipath
from streamblocks.phy.channels.ends import (
    ANTENNAS,
    RX_ANTENNAS,
    DefaultCount,
    describe_ends,
    simulated_ends,
    sized_array,
)
from streamblocks.phy.channels.rays import Rays, channel_from_rays, draw_rays
from streamblocks.port import Port

_ENTRIES_AT_ONCE = 2**16
_MAX_RAYS = 10_000


class ChannelSource(Source):
    """H_s = sum over paths of gain a_r(arrival) a_t(departure)^H: a new Saleh-Valenzuela channel each burst.

    antennas:     Nt; 256 unless `array` or `channels` says otherwise
    paths:        paths, or clusters of paths
    count:        bursts to send. None sends `channels` once, or simulates until the graph stops;
                  0 never ends. Given channels repeat as needed
    seed:         the same seed gives the same channels
    rx_antennas:  Nr, unless `rx_array` has a size
    keep_beams:   zero all but this many beams, as the paper does; None or 0 leaves the channel whole
    subpaths:     rays in each cluster
    spread_deg:   angular deviation of a cluster's rays
    channels:     a file or an array (bursts, [Nr,] Nt) to send instead; these are never truncated
    variable:     the array to take from a file that has several
    antenna_axis: the file's axis of size Nt; by default the last
    rate:         bursts per second; None for as fast as the graph takes them
    dtype:        complex64 or complex128
    array:        the transmit antennas, as an `AntennaArray` or its spec; linear by default. Only given
                  channels can be on an `unknown` one
    rx_array:     the receive antennas, likewise
    band:         subcarriers, which makes the channels (Nr, Nt, band) and never truncated
    delay_spread: the mean of the paths' exponential delays, in taps of 1 / bandwidth; by default 4, or
                  band / 32 if that is less
    subcarrier_axis: the axis of given channels that runs over subcarriers; by default the one of size `band`

    Example: ChannelSource(antennas=256, paths=3, count=1000, seed=2)
    """

    outputs: tuple[Port, ...] = (Port("out", "channel", ("Nr", "Nt")),)

    def __init__(
        self,
        antennas: int | None = None,
        paths: int = 3,
        count: int | None = None,
        seed: int | None = None,
        *,
        rx_antennas: int = RX_ANTENNAS,
        keep_beams: int | None = 16,
        subpaths: int = 1,
        spread_deg: float = 5.0,
        channels: ArrayLike | PathLike | None = None,
        variable: str | None = None,
        antenna_axis: int | None = None,
        rate: float | None = None,
        dtype: DTypeLike = np.complex64,
        array: ArraySpec = None,
        rx_array: ArraySpec = None,
        band: int | None = None,
        delay_spread: float | None = None,
        subcarrier_axis: int | None = None,
    ) -> None:
        transmit, receive = AntennaArray.parse(array), AntennaArray.parse(rx_array)
        self.array = sized_array(transmit, ANTENNAS if antennas is None else antennas, "antennas")
        self.rx_array = sized_array(receive, rx_antennas, "rx_antennas")
        self.count = None if count is None else whole_number("count", count, 0)
        self.rate = rate
        self._paths = whole_number("paths", paths, 1, _MAX_RAYS)
        self._subpaths = whole_number("subpaths", subpaths, 1, _MAX_RAYS // self._paths)
        self._spread_deg = finite_number("spread_deg", spread_deg, 0)
        self._keep_beams = whole_number("keep_beams", keep_beams or 0, 0)
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self._dtype = np.dtype(dtype)
        if self._dtype not in (np.complex64, np.complex128):
            raise InputError(f"dtype must be complex64 or complex128, not {self._dtype}")
        self._given: np.ndarray | None = None
        self._multipath: Multipath | None = None
        if channels is not None and delay_spread is not None:
            raise InputError("a delay spread is for simulated channels, not for given ones")
        if isinstance(channels, str | os.PathLike):
            self.reads = (channels,)
        if channels is not None and (band, subcarrier_axis) != (None, None):
            layout = {
                "band": band,
                "subcarrier_axis": subcarrier_axis,
                "antennas": antennas or transmit.antennas,
                "antenna_axis": antenna_axis,
                "rx_antennas": receive.antennas if isinstance(rx_antennas, DefaultCount) else rx_antennas,
            }
            if isinstance(channels, str | os.PathLike):
                self._given = read_wideband_channels(channels, variable, **layout)
            else:
                self._given, _ = wideband_bursts("channels", finite_array("channels", channels), **layout)
            band = self._given.shape[-1]
        elif isinstance(channels, str | os.PathLike):
            channels = read_channels(
                channels,
                variable=variable,
                antenna_axis=antenna_axis,
                rx_antennas=self.rx_array.geometry.antennas,
                antennas=antennas or transmit.antennas,
            )
        if channels is None:
            simulated_ends(self.array, ANTENNAS, self.rx_array, RX_ANTENNAS)
            links = self.array.geometry.antennas * self.rx_array.geometry.antennas
            self._multipath = Multipath.of(band, delay_spread, links)
        else:
            if self._given is None:
                self._given = _as_bursts(channels, antennas)
            self.array = transmit.sized(self._given.shape[2], "the channels")
            self.rx_array = receive.sized(self._given.shape[1], "the channels' receivers")
            self.count = len(self._given) if count is None else count
        self.antennas, self.rx_antennas = self.array.geometry.antennas, self.rx_array.geometry.antennas
        self.band = band
        self._shape = (self.rx_antennas, self.antennas, *([] if band is None else [band]))
        check_frame_bytes(math.prod(self._shape) * self._dtype.itemsize)
        facts = {"array": self.array, "rx_array": self.rx_array}
        self.outputs = (Port("out", "channel", self._shape, facts=facts),)

    def generate(self) -> Iterator[Batch]:
        # Rays are drawn for a fixed run of bursts, so that they depend on neither count nor timing.
        run = max(_ENTRIES_AT_ONCE // (math.prod(self._shape) * self._subpaths), 1)
        rng = np.random.default_rng(self._seed)
        first, end = 0, self.count or math.inf
        while first < end:
            row = first % run
            seq = range(first, int(min(first + frames_at_once(self.rate, run - row), end)))
            if self._given is not None:
                channels = self._given.take(seq, axis=0, mode="wrap").astype(self._dtype, copy=False)
            elif self._multipath:
                if not row:
                    rays, delays = (
                        self._draw_rays(rng, run),
                        rng.exponential(self._multipath.spread, (run, self._paths)),
                    )
                rows = slice(row, row + len(seq))
                chosen = Rays(*[part[rows] for part in rays])
                channels = self._multipath.channels(chosen, delays[rows], self.array, self.rx_array)
            else:
                if not row:
                    rays = self._draw_rays(rng, run)
                channels = self._channels_of(Rays(*[part[row : row + len(seq)] for part in rays]))
            yield Batch("channel", list(seq), channels)
            first = seq.stop

    def _draw_rays(self, rng: np.random.Generator, count: int) -> Rays:
        ends = self.array, self.rx_array
        return draw_rays(
            rng,
            count,
            self._paths,
            *ends,
            subpaths=self._subpaths,
            spread_deg=self._spread_deg,
            dtype=self._dtype,
        )

    def _channels_of(self, rays: Rays) -> np.ndarray:
        ends = self.array, self.rx_array
        channels = channel_from_rays(rays, *ends)
        return keep_largest_beams(channels, self._keep_beams, *ends) if self._keep_beams else channels

    def setting(self) -> str:
        size = ", ".join(
            [f"Nt = {self.antennas}, Nr = {self.rx_antennas}", *describe_ends(self.array, self.rx_array)]
        )
        if self._given is not None:
            origin = os.fspath(self.reads[0]) if self.reads else "an array"
            band = f"{self.band} subcarriers, " * (self.band is not None)
            return f"{len(self._given):,} channels from {origin}, {size}, {band}untruncated"
        rays = f"clusters of {self._subpaths} rays" if self._subpaths > 1 else "paths"
        if self._multipath:
            return f"Saleh-Valenzuela, {size}, {self._paths} {rays}, {self._multipath}"
        truncated = 0 < self._keep_beams < self.antennas
        beams = f"truncated to the {self._keep_beams} largest beams" if truncated else "untruncated"
        return f"Saleh-Valenzuela, {size}, {self._paths} {rays}, {beams}"


def _as_bursts(channels: object, antennas: int | None) -> np.ndarray:
    array = finite_array("channels", channels)
    if array.ndim not in (2, 3) or not array.size or antennas not in (None, array.shape[-1]):
        size = antennas or "Nt"
        raise InputError(f"channels must be (bursts, {size}) or (bursts, Nr, {size}), not {array.shape}")
    return np.ascontiguousarray(array).reshape(len(array), -1, array.shape[-1])
