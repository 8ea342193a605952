"""The channels of a sweep: drawn from a model, read from a file, or given as an array."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from streamblocks._checks import finite_array, whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.registry import unused_label
from streamblocks.experiments.arrays import checksum, is_default
from streamblocks.experiments.given_channels import as_bursts
from streamblocks.experiments.sweep import MAX_ANTENNAS, MAX_RX_ANTENNAS, Sweep
from streamblocks.formats.arrays import read_channels
from streamblocks.formats.arrays.wideband import read_wideband_channels, wideband_bursts
from streamblocks.phy import AntennaArray, channel_to_beamspace, saleh_valenzuela
from streamblocks.phy.beamspace import on_each_subcarrier
from streamblocks.phy.channels.delays import Multipath
from streamblocks.phy.channels.ends import (
    ANTENNAS,
    RX_ANTENNAS,
    DefaultCount,
    parse_ends,
    simulated_ends,
    sized_array,
)
from streamblocks.phy.channels.fading import FadingChannel
from streamblocks.phy.channels.lens import lens_channel
from streamblocks.phy.channels.rays import Rays, channel_from_rays, draw_rays, with_antenna_gains
from streamblocks.phy.noise import complex_normal

MODELS = ("sparse", "paths", "clusters", "fading", "lens", "rayleigh")
_WIDEBAND_MODELS = ("paths", "clusters", "fading")

CHUNK = 50
"""Bursts that share a random generator. Changing it changes every sweep's draws."""

# The independent streams that one seed gives.
CHANNEL_STREAM, NOISE_STREAM, TRAINING_STREAM = 1, 2, 3

_TRAINING_CHUNKS = 40
_MAX_BURST_ENTRIES = 2**18


class ChannelChunk(NamedTuple):
    """Beamspace channels (bursts, Nr, Nt), and the gains and angles behind them where a bound needs those."""

    H: np.ndarray
    rays: Rays | None = None


@dataclass(frozen=True)
class Channels:
    """Bursts `start` to `stop` of a model, or of a set whose channels in that range are `stored`.

    It holds all that a worker needs, so the worker opens no file.
    """

    sweep: Sweep
    name: str
    array: AntennaArray = field(compare=False)
    rx_array: AntennaArray = field(compare=False)
    start: int
    stop: int
    stored: np.ndarray | None = field(default=None, compare=False)
    model: str | None = None

    @property
    def antennas(self) -> int:
        return self.array.geometry.antennas

    @property
    def rx_antennas(self) -> int:
        return self.rx_array.geometry.antennas

    def pieces(self) -> Iterator[Channels]:
        """The same bursts, one chunk a piece."""
        for start in range(self.start, self.stop, CHUNK):
            stored = None if self.stored is None else self.stored[start - self.start :][:CHUNK]
            yield replace(self, start=start, stop=min(start + CHUNK, self.stop), stored=stored)

    def chunks(self) -> Iterator[ChannelChunk]:
        """The channels in order. Burst n is the same whatever the number of samples."""
        sweep = self.sweep
        if self.model == "fading":
            stream = FadingChannel(
                paths=sweep.paths,
                seed=sweep.seed + 1,
                doppler=sweep.doppler,
                array=self.array,
                rx_array=self.rx_array,
                band=sweep.band,
                delay_spread=sweep.delay_spread,
            )
        for piece in self.pieces():
            count = piece.stop - piece.start
            if piece.stored is not None:
                yield ChannelChunk(self._in_beamspace(piece.stored.astype(np.complex128)))
            elif self.model == "fading":
                yield ChannelChunk(self._in_beamspace(stream.advance(CHUNK)[:count]))
            else:
                H, rays = self.draw(np.random.default_rng([sweep.seed, CHANNEL_STREAM, piece.start]))
                yield ChannelChunk(H[:count], rays and Rays(*(values[:count] for values in rays)))

    def draw(self, rng: np.random.Generator) -> ChannelChunk:
        """A whole chunk of independent channels from the model."""
        sweep, ends = self.sweep, (self.array, self.rx_array)
        if multipath := Multipath.of(sweep.band, sweep.delay_spread, 1):
            subpaths = sweep.subpaths if self.model == "clusters" else 1
            drawn = draw_rays(rng, CHUNK, sweep.paths, *ends, subpaths=subpaths, spread_deg=sweep.spread_deg)
            delays = rng.exponential(multipath.spread, (CHUNK, sweep.paths))
            return ChannelChunk(self._in_beamspace(multipath.channels(drawn, delays, *ends)))
        paths = partial(saleh_valenzuela, paths=sweep.paths, array=self.array, rx_array=self.rx_array)
        rays = None
        match self.model:
            case "sparse":
                H = paths(rng, CHUNK, keep_beams=sweep.keep_beams)
            case "clusters":
                H = paths(rng, CHUNK, subpaths=sweep.subpaths, spread_deg=sweep.spread_deg)
            case "lens":
                H = lens_channel(rng, CHUNK, self.antennas, self.rx_antennas, sweep.paths)
            case "rayleigh":
                H = with_antenna_gains(complex_normal(rng, (CHUNK, self.rx_antennas, self.antennas)), *ends)
            case _:  # "paths", which is also what one block of "fading" looks like
                rays = draw_rays(rng, CHUNK, sweep.paths, *ends)
                H = channel_from_rays(rays, *ends)
        return ChannelChunk(self._in_beamspace(H), rays)

    def _in_beamspace(self, H: np.ndarray) -> np.ndarray:
        if self.sweep.band:
            return on_each_subcarrier(channel_to_beamspace, H, self.array, self.rx_array)
        return channel_to_beamspace(H, self.array, self.rx_array)

    def as_scored(self, H: np.ndarray) -> np.ndarray:
        """Beamspace channels in a basis that has the antennas' distances, which gains take from the beams."""
        if self.array.gains is None:
            return H
        return self.array.to_antennas(H.mT).mT if self.sweep.band else self.array.to_antennas(H)

    def checksum(self) -> str | None:
        """The SHA-256 of the stored channels as little-endian complex128; None for a model."""
        if self.stored is None:
            return None
        return hashlib.sha256(self.stored.astype("<c16").tobytes()).hexdigest()


def channel_sources(sweep: Sweep) -> dict[str, Any]:
    """Each of `sweep.channels` by its name. A file goes by its base name, unless another has the same."""
    if isinstance(sweep.channels, Mapping):
        return dict(sweep.channels)
    names = [os.path.basename(source) for source in sweep.channels if isinstance(source, str)]
    sources: dict[str, Any] = {}
    for source in sweep.channels:
        if isinstance(source, str):
            name = os.path.basename(source)
            sources[name if names.count(name) == 1 else source] = source
        else:
            sources[unused_label("array", {*names, *sources})] = source
    return sources


def channel_files(sweep: Sweep) -> list[str]:
    return [each for each in channel_sources(sweep).values() if isinstance(each, str) and each not in MODELS]


def open_channels(sweep: Sweep) -> list[Channels]:
    """Each of `sweep.channels` in full."""
    array, rx_array = parse_ends(sweep.array, sweep.rx_array, sweep.spacing)
    given_rx_array = rx_array
    rx_array = sized_array(rx_array, sweep.rx_antennas, "rx_antennas")
    rx_antennas = whole_number("rx_antennas", rx_array.antennas, high=MAX_RX_ANTENNAS)
    model_array = sized_array(array, sweep.antennas or ANTENNAS, "antennas")
    whole_number("antennas", model_array.antennas, high=MAX_ANTENNAS)
    opened = []
    for name, source in channel_sources(sweep).items():
        if sweep.band and not (isinstance(source, str) and source in MODELS):
            channels = _wideband(sweep, name, source, array, given_rx_array)
        elif not isinstance(source, str):
            channels = _from_array(sweep, name, source, array, given_rx_array)
        elif source in MODELS:
            if sweep.band and source not in _WIDEBAND_MODELS:
                raise InputError(f"the model {source} is flat; with a band use {', '.join(_WIDEBAND_MODELS)}")
            _check_model(source, model_array, rx_array)
            channels = Channels(sweep, name, model_array, rx_array, 0, sweep.samples, model=source)
        elif os.path.lexists(source) or {".", os.sep} & set(source):
            stored = read_channels(
                source,
                variable=sweep.variable,
                antenna_axis=sweep.antenna_axis,
                rx_antennas=rx_antennas,
                antennas=sweep.antennas or array.antennas,
            )[: sweep.samples]
            channels = Channels(sweep, name, array.sized(stored.shape[-1]), rx_array, 0, len(stored), stored)
        else:
            raise InputError(f"unknown channel {source!r}; give a file, or one of {', '.join(MODELS)}")
        if channels.antennas * channels.rx_antennas * (sweep.band or 1) > _MAX_BURST_ENTRIES:
            sizes = f"{channels.antennas} x {channels.rx_antennas} antennas"
            sizes += f" x {sweep.band} subcarriers" * bool(sweep.band)
            raise InputError(f"{sizes} is over the limit {_MAX_BURST_ENTRIES}")
        opened.append(channels)
    return opened


def _from_array(
    sweep: Sweep, name: str, values: np.ndarray, array: AntennaArray, rx_array: AntennaArray
) -> Channels:
    """Its shape gives Nr, unless the sweep does."""
    if not isinstance(sweep.rx_antennas, DefaultCount):
        rx_array = sized_array(rx_array, sweep.rx_antennas, "rx_antennas")
    what = f"the channels {name!r}"
    stored = as_bursts(what, values, sweep.antenna_axis, rx_array.antennas)[: sweep.samples]
    _, rx_antennas, antennas = finite_array(what, stored).shape
    if sweep.antennas not in (None, antennas):
        raise InputError(f"{what} {values.shape} have {antennas} antennas, but antennas is {sweep.antennas}")
    whole_number(f"the transmit antennas of {what}", antennas, 2, MAX_ANTENNAS)
    whole_number(f"the receive antennas of {what}", rx_antennas, high=MAX_RX_ANTENNAS)
    return Channels(
        sweep, name, array.sized(antennas, what), rx_array.sized(rx_antennas), 0, len(stored), stored
    )


def _wideband(sweep: Sweep, name: str, source: Any, array: AntennaArray, rx_array: AntennaArray) -> Channels:
    """From a file or an array."""
    what = f"the channels {name!r}"
    layout = {
        "band": sweep.band,
        "subcarrier_axis": sweep.subcarrier_axis,
        "antennas": sweep.antennas or array.antennas,
        "antenna_axis": sweep.antenna_axis,
        "rx_antennas": rx_array.antennas
        if isinstance(sweep.rx_antennas, DefaultCount)
        else sweep.rx_antennas,
    }
    if isinstance(source, str):
        stored = read_wideband_channels(source, sweep.variable, **layout)[: sweep.samples]
    else:
        stored = wideband_bursts(what, finite_array(what, source), **layout)[0][: sweep.samples]
    ends = array.sized(stored.shape[2], what), rx_array.sized(stored.shape[1], what)
    return Channels(sweep, name, *ends, 0, len(stored), stored)


def _check_model(model: str, array: AntennaArray, rx_array: AntennaArray) -> None:
    if model == "lens" and not (is_default(array) and is_default(rx_array)):
        raise InputError("the lens model is an array of its own, so it takes no array, rx_array or spacing")
    if model != "rayleigh":
        simulated_ends(array, ANTENNAS, rx_array, RX_ANTENNAS)


def beam_powers(channels: Channels) -> np.ndarray:
    """The mean power (Nt,) of each beam of a model, from draws that no method is scored on."""
    # Each task has its own copy of the arrays, so the cache goes by their content.
    sweep = replace(channels.sweep, array=None, rx_array=None)
    arrays = checksum(channels.array), checksum(channels.rx_array)
    return _beam_powers(replace(channels, sweep=sweep, start=0, stop=0), arrays)


@lru_cache(maxsize=len(MODELS))
def _beam_powers(channels: Channels, _arrays: tuple[str, str]) -> np.ndarray:
    rng = np.random.default_rng([channels.sweep.seed, TRAINING_STREAM])
    powers = [(np.abs(channels.draw(rng).H) ** 2).mean(axis=(0, 1)) for _ in range(_TRAINING_CHUNKS)]
    return np.mean(powers, axis=0)
