"""The channels of a sweep: drawn from a model, or read from a file."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamblocks.errors import InputError
from streamblocks.experiments.sweep import Sweep
from streamblocks.formats.arrays import read_channels
from streamblocks.phy import channel_to_beamspace, saleh_valenzuela
from streamblocks.phy.channels.fading import FadingChannel
from streamblocks.phy.channels.lens import lens_channel
from streamblocks.phy.channels.rays import channel_from_paths, draw_paths
from streamblocks.phy.noise import complex_normal

MODELS = ("sparse", "paths", "clusters", "fading", "lens", "rayleigh")

CHUNK = 50
"""Bursts that share a random generator. Changing it changes every sweep's draws."""

# The independent streams that one seed gives.
CHANNEL_STREAM, NOISE_STREAM, TRAINING_STREAM = 1, 2, 3

_TRAINING_CHUNKS = 40
_MAX_BURST_ENTRIES = 2**18


class Chunk(NamedTuple):
    """Beamspace channels (bursts, Nr, Nt), and the gains and angles behind them where a bound needs those."""

    H: np.ndarray
    rays: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Channels:
    """Bursts `start` to `stop` of a model, or of a file whose channels in that range are `stored`."""

    sweep: Sweep
    name: str
    antennas: int
    start: int
    stop: int
    stored: np.ndarray | None = field(default=None, compare=False)

    @property
    def model(self) -> str | None:
        return self.name if self.stored is None else None

    def pieces(self) -> Iterator[Channels]:
        """The same bursts, one chunk a piece."""
        for start in range(self.start, self.stop, CHUNK):
            stored = None if self.stored is None else self.stored[start - self.start :][:CHUNK]
            yield replace(self, start=start, stop=min(start + CHUNK, self.stop), stored=stored)

    def chunks(self) -> Iterator[Chunk]:
        """The channels in order. Burst n is the same whatever the number of samples."""
        sweep = self.sweep
        if self.model == "fading":
            stream = FadingChannel(
                self.antennas,
                sweep.paths,
                sweep.seed + 1,
                rx_antennas=sweep.rx_antennas,
                doppler=sweep.doppler,
            )
        for piece in self.pieces():
            count = piece.stop - piece.start
            if piece.stored is not None:
                yield Chunk(channel_to_beamspace(piece.stored.astype(np.complex128)))
            elif self.model == "fading":
                yield Chunk(channel_to_beamspace(stream.advance(CHUNK)[:count]))
            else:
                H, rays = self.draw(np.random.default_rng([sweep.seed, CHANNEL_STREAM, piece.start]))
                yield Chunk(H[:count], tuple(values[:count] for values in rays))

    def draw(self, rng: np.random.Generator) -> Chunk:
        """A whole chunk of independent channels from the model."""
        sweep = self.sweep
        sizes = CHUNK, self.antennas, sweep.rx_antennas, sweep.paths
        rays: tuple[np.ndarray, ...] = ()
        match self.model:
            case "sparse":
                H = saleh_valenzuela(rng, *sizes, keep_beams=sweep.keep_beams)
            case "clusters":
                H = saleh_valenzuela(rng, *sizes, subpaths=sweep.subpaths, spread_deg=sweep.spread_deg)
            case "lens":
                H = lens_channel(rng, *sizes)
            case "rayleigh":
                H = complex_normal(rng, (CHUNK, sweep.rx_antennas, self.antennas))
            case _:  # "paths", which is also what one block of "fading" looks like
                rays = draw_paths(rng, CHUNK, sweep.paths)
                H = channel_from_paths(*rays, self.antennas, sweep.rx_antennas)
        return Chunk(channel_to_beamspace(H), rays)

    def checksum(self) -> str | None:
        """The SHA-256 of a file's channels as little-endian complex128; None for a model."""
        if self.stored is None:
            return None
        return hashlib.sha256(self.stored.astype("<c16").tobytes()).hexdigest()


def open_channels(sweep: Sweep) -> list[Channels]:
    """Each of `sweep.channels` in full. A file goes by its base name, unless another has the same."""
    names = [os.path.basename(source) for source in sweep.channels]
    opened = []
    for source, name in zip(sweep.channels, names, strict=True):
        if source in MODELS:
            channels = Channels(sweep, source, sweep.antennas or 256, 0, sweep.samples)
        elif os.path.lexists(source) or {".", os.sep} & set(source):
            stored = read_channels(
                source,
                variable=sweep.variable,
                antenna_axis=sweep.antenna_axis,
                rx_antennas=sweep.rx_antennas,
                antennas=sweep.antennas,
            )[: sweep.samples]
            label = name if names.count(name) == 1 else source
            channels = Channels(sweep, label, stored.shape[-1], 0, len(stored), stored)
        else:
            raise InputError(f"unknown channel {source!r}; give a file, or one of {', '.join(MODELS)}")
        if channels.antennas * sweep.rx_antennas > _MAX_BURST_ENTRIES:
            raise InputError(
                f"{channels.antennas} x {sweep.rx_antennas} antennas is over the limit {_MAX_BURST_ENTRIES}"
            )
        opened.append(channels)
    return opened


def beam_powers(channels: Channels) -> np.ndarray:
    """The mean power (Nt,) of each beam of a model, from draws that no method is scored on."""
    return _beam_powers(replace(channels, start=0, stop=0))


@lru_cache(maxsize=len(MODELS))
def _beam_powers(channels: Channels) -> np.ndarray:
    rng = np.random.default_rng([channels.sweep.seed, TRAINING_STREAM])
    powers = [(np.abs(channels.draw(rng).H) ** 2).mean(axis=(0, 1)) for _ in range(_TRAINING_CHUNKS)]
    return np.mean(powers, axis=0)
