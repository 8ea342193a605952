"""Every kind of channel behind one interface. The source blocks and the sweeps all draw from these.

To add a kind, subclass `ChannelModel` and give it a name in `named_model`.
"""

from __future__ import annotations

import itertools
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamblocks._checks import finite_number, whole_number
from streamblocks.errors import InputError
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.channels import load_channels
from streamblocks.formats.paths import PathLike
from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.beamspace import keep_largest_beams
from streamblocks.phy.channels.cdl import cdl_doppler, draw_cdl_rays
from streamblocks.phy.channels.cdl_tables import PROFILES
from streamblocks.phy.channels.delays import Multipath
from streamblocks.phy.channels.ends import (
    ANTENNAS,
    RX_ANTENNAS,
    describe_ends,
    is_default_line,
    simulated_ends,
)
from streamblocks.phy.channels.fading import FadingChannel
from streamblocks.phy.channels.lens import lens_channel
from streamblocks.phy.channels.rays import Rays, channel_from_rays, draw_rays, with_antenna_gains
from streamblocks.phy.noise import complex_normal

MODELS = ("sparse", "paths", "clusters", "fading", "lens", "rayleigh", *PROFILES)
_WIDEBAND_MODELS = ("paths", "clusters", "fading", *PROFILES)
_MAX_RAYS = 10_000  # in one channel; a mistyped count is refused before it fills the memory

Stream = Callable[[int], np.ndarray]
"""Gives the next antenna-domain channels: as many as it is asked for, or fewer, but at least one."""


class ChannelModel(ABC):
    """Channels (Nr, Nt), or (Nr, Nt, band), between two sized arrays. It prints as its setting."""

    is_correlated = False
    """Whether a burst depends on those before it, so that a stream cannot begin in the middle."""

    def __init__(self, array: AntennaArray, rx_array: AntennaArray, band: int | None = None) -> None:
        self.array, self.rx_array, self.band = array, rx_array, band
        self.antennas, self.rx_antennas = array.geometry.antennas, rx_array.geometry.antennas
        self.shape = (self.rx_antennas, self.antennas, *([] if band is None else [band]))

    @abstractmethod
    def start(self, seed: Any, run: int) -> Stream:
        """Random numbers are drawn for `run` bursts at a time, however the stream is then cut."""

    def _sizes(self) -> str:
        sizes = f"Nt = {self.antennas}, Nr = {self.rx_antennas}"
        return ", ".join([sizes, *describe_ends(self.array, self.rx_array)])


class Independent(ChannelModel):
    """A new draw for each burst."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Any:
        """What is random in so many bursts."""

    def channels(self, drawn: Any, bursts: slice) -> np.ndarray:
        """Those of some drawn bursts. They are built on demand, so that a paced source never stalls."""
        return drawn[bursts]

    def start(self, seed: Any, run: int) -> Stream:
        rng, drawn, used = np.random.default_rng(seed), None, run

        def advance(count: int) -> np.ndarray:
            nonlocal drawn, used
            if used == run:
                drawn, used = self.draw(rng, run), 0
            first, used = used, min(used + count, run)
            return self.channels(drawn, slice(first, used))

        return advance


class SalehValenzuela(Independent):
    """As `saleh_valenzuela`. With a band each path has a delay too, and nothing is truncated."""

    def __init__(
        self,
        array: AntennaArray,
        rx_array: AntennaArray,
        paths: int,
        *,
        subpaths: int = 1,
        spread_deg: float = 0.0,
        keep_beams: int | None = None,
        band: int | None = None,
        delay_spread: float | None = None,
        dtype: DTypeLike = np.complex128,
    ) -> None:
        self._paths = whole_number("paths", paths, 1, _MAX_RAYS)
        self._subpaths = whole_number("subpaths", subpaths, 1, _MAX_RAYS // self._paths)
        self._spread_deg = finite_number("spread_deg", spread_deg, 0)
        self._keep_beams, self._dtype = whole_number("keep_beams", keep_beams or 0, 0), dtype
        super().__init__(*simulated_ends(array, ANTENNAS, rx_array, RX_ANTENNAS), band)
        self._multipath = Multipath.of(band, delay_spread, self.antennas * self.rx_antennas)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Rays, np.ndarray]:
        """The rays, and the delays (bursts, paths) in taps."""
        scatter: dict[str, Any] = {"subpaths": self._subpaths, "spread_deg": self._spread_deg}
        rays = draw_rays(rng, count, self._paths, self.array, self.rx_array, **scatter, dtype=self._dtype)
        shape = count, self._paths
        return rays, rng.exponential(self._multipath.spread, shape) if self._multipath else np.zeros(shape)

    def channels(self, drawn: tuple[Rays, np.ndarray], bursts: slice) -> np.ndarray:
        (rays, delays), ends = drawn, (self.array, self.rx_array)
        if self._multipath:
            return self._multipath.channels(rays.of(bursts), delays[bursts], *ends)
        channels = channel_from_rays(rays.of(bursts), *ends)
        return keep_largest_beams(channels, self._keep_beams, *ends) if self._keep_beams else channels

    def __str__(self) -> str:
        rays = f"clusters of {self._subpaths} rays" if self._subpaths > 1 else "paths"
        truncated = 0 < self._keep_beams < self.antennas
        beams = f"truncated to the {self._keep_beams} largest beams" if truncated else "untruncated"
        return f"Saleh-Valenzuela, {self._sizes()}, {self._paths} {rays}, {self._multipath or beams}"


class Lens(Independent):
    """As `lens_channel`."""

    def __init__(self, array: AntennaArray, rx_array: AntennaArray, paths: int) -> None:
        if not (is_default_line(array) and is_default_line(rx_array)):
            raise InputError(
                "the lens model is an array of its own, so it takes no array, rx_array or spacing"
            )
        super().__init__(array, rx_array)
        self._paths = paths

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return lens_channel(rng, count, self.antennas, self.rx_antennas, self._paths)


class Rayleigh(Independent):
    """Every entry is CN(0, 1), and independent of the others."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return with_antenna_gains(complex_normal(rng, (count, *self.shape)), self.array, self.rx_array)


class Fading(ChannelModel):
    """As `FadingChannel`, whose keywords it takes."""

    is_correlated = True

    def __init__(self, *, paths: int, band: int | None, **settings: Any) -> None:
        self._settings = {"paths": paths, "band": band, **settings}
        self._example = FadingChannel(**self._settings)
        super().__init__(self._example.array, self._example.rx_array, band)

    def start(self, seed: Any, run: int) -> Stream:
        return FadingChannel(seed=seed, **self._settings).advance

    def __str__(self) -> str:
        fading = f"{self._settings['paths']} fading paths, Doppler {self._example.doppler:g} cycles a block"
        band = [str(self._example.multipath)] if self.band else []
        return ", ".join([fading, *band, *describe_ends(self.array, self.rx_array)])


class Cdl(ChannelModel):
    """A clustered delay line of TR 38.901: one drop with a `speed` in km/h, or else a new one each burst."""

    def __init__(
        self,
        name: str,
        array: AntennaArray,
        rx_array: AntennaArray,
        *,
        speed: float | None = None,
        azimuth_deg: float = 0.0,
        band: int | None = None,
        delay_spread: float | None = None,
    ) -> None:
        if name not in PROFILES:
            raise InputError(f"unknown profile {name!r}; choose from {', '.join(PROFILES)}")
        super().__init__(*simulated_ends(array, ANTENNAS, rx_array, RX_ANTENNAS), band)
        self._name, self._speed, self.is_correlated = name, speed, speed is not None
        self._doppler, self._azimuth_deg = cdl_doppler(speed or 0), finite_number("azimuth_deg", azimuth_deg)
        self._multipath = Multipath.of(band, delay_spread, self.antennas * self.rx_antennas)

    def start(self, seed: Any, run: int) -> Stream:
        bursts = self._bursts(np.random.default_rng(seed))
        return lambda count: np.concatenate(list(itertools.islice(bursts, count)))

    def _bursts(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        profile, ends = PROFILES[self._name], (self.array, self.rx_array)
        while True:
            drop, shifts = draw_cdl_rays(rng, profile, *ends, self._azimuth_deg)
            for age in itertools.count() if self.is_correlated else [0]:
                turns = np.exp(2j * np.pi * self._doppler * age * shifts)
                rays = drop._replace(gains=drop.gains * turns[:, np.newaxis, np.newaxis])
                if self._multipath:  # clause 7.7.3 scales the delays
                    yield self._multipath.channels(
                        rays, profile.rows[None, :, 0] * self._multipath.spread, *ends
                    )
                else:
                    yield channel_from_rays(rays, *ends)

    def __str__(self) -> str:
        motion = "a new drop each burst" if self._speed is None else f"{self._speed:g} km/h"
        return ", ".join(map(str, filter(None, [self._name.upper(), self._sizes(), self._multipath, motion])))


class Recorded(ChannelModel):
    """Channels that were measured or simulated elsewhere. A stream repeats them."""

    def __init__(self, values: np.ndarray, array: AntennaArray, rx_array: AntennaArray, origin: str) -> None:
        _, rx_antennas, antennas, *band = values.shape
        ends = array.sized(antennas, "the channels"), rx_array.sized(rx_antennas, "the channels' receivers")
        super().__init__(*ends, *band)
        self.values, self.origin = values, origin

    @classmethod
    def load(
        cls,
        source: PathLike | ArrayLike,
        array: AntennaArray,
        rx_array: AntennaArray,
        layout: Layout,
        name: str = "channels",
    ) -> Recorded:
        """From a file or an array. The size of an antenna array helps to find its axis."""
        is_file = isinstance(source, str | os.PathLike)
        if is_file or layout.is_wideband:
            layout = replace(layout, antennas=layout.antennas or array.antennas)
        origin = str(source) if is_file else "an array"
        return cls(load_channels(source, layout, name), array, rx_array, origin)

    def part(self, start: int, stop: int) -> Recorded:
        return Recorded(self.values[start:stop], self.array, self.rx_array, self.origin)

    def start(self, seed: Any, run: int) -> Stream:
        sent = 0

        def advance(count: int) -> np.ndarray:
            nonlocal sent
            sent += count
            return self.values[np.arange(sent - count, sent) % len(self.values)]

        return advance

    def __str__(self) -> str:
        band = f"{self.band} subcarriers, " * (self.band is not None)
        return f"{len(self.values):,} channels from {self.origin}, {self._sizes()}, {band}untruncated"


def named_model(
    name: str,
    array: AntennaArray,
    rx_array: AntennaArray,
    *,
    paths: int,
    keep_beams: int,
    subpaths: int,
    spread_deg: float,
    doppler: float,
    band: int | None,
    delay_spread: float | None,
    speed: float | None = None,
    azimuth_deg: float = 0.0,
) -> ChannelModel:
    """One of `MODELS`, which takes the settings that apply to it."""
    if band and name in MODELS and name not in _WIDEBAND_MODELS:
        raise InputError(f"the model {name} is flat; with a band use {', '.join(_WIDEBAND_MODELS)}")
    delays: dict[str, Any] = {"band": band, "delay_spread": delay_spread}
    if name in PROFILES:
        return Cdl(name, array, rx_array, speed=speed, azimuth_deg=azimuth_deg, **delays)
    match name:
        case "sparse":
            return SalehValenzuela(array, rx_array, paths, keep_beams=keep_beams)
        case "paths":
            return SalehValenzuela(array, rx_array, paths, **delays)
        case "clusters":
            return SalehValenzuela(array, rx_array, paths, subpaths=subpaths, spread_deg=spread_deg, **delays)
        case "fading":
            return Fading(array=array, rx_array=rx_array, paths=paths, doppler=doppler, **delays)
        case "lens":
            return Lens(array, rx_array, paths)
        case "rayleigh":
            return Rayleigh(array, rx_array)
    raise InputError(f"unknown channel {name!r}; give a file, or one of {', '.join(MODELS)}")
