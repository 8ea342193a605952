"""The channels of a sweep: drawn from a model, read from a file, or given as an array."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.errors import InputError
from streamblocks.estimators.registry import unused_label
from streamblocks.experiments.arrays import checksum
from streamblocks.experiments.sweep import MAX_ANTENNAS, MAX_RX_ANTENNAS, Sweep
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.channels import load_users
from streamblocks.phy import AntennaArray
from streamblocks.phy.beamspace import bursts_to_beamspace
from streamblocks.phy.channels.ends import ANTENNAS, given_rx_antennas, parse_ends, sized_array
from streamblocks.phy.channels.models import MODELS, ChannelModel, Recorded, named_model
from streamblocks.phy.channels.users import seed_of_user, user_azimuth_deg

CHUNK = 50
"""Bursts that share a random generator. Changing it changes every sweep's draws."""

# The independent streams that one seed gives.
CHANNEL_STREAM, NOISE_STREAM, TRAINING_STREAM, IMPAIRMENT_STREAM = 1, 2, 3, 4

_TRAINING_CHUNKS = 40
_MAX_BURST_ENTRIES = 2**18  # a chunk then takes 200 MiB
_MODEL_SETTINGS = (
    "paths",
    "keep_beams",
    "subpaths",
    "spread_deg",
    "doppler",
    "band",
    "delay_spread",
    "speed",
)


@dataclass(frozen=True)
class Channels:
    """Bursts `start` to `stop` of a model. `kind` is its name in `MODELS`, or None for recorded channels.

    It holds all that a worker needs, so the worker opens no file. `others` are the models of further users.
    """

    sweep: Sweep
    name: str
    kind: str | None
    model: ChannelModel = field(compare=False)
    start: int
    stop: int
    others: tuple[ChannelModel, ...] = field(default=(), compare=False)
    user: int = 0

    def each_user(self) -> list[Channels]:
        models = self.model, *self.others
        return [replace(self, model=model, others=(), user=user) for user, model in enumerate(models)]

    @property
    def seed(self) -> int:
        """Of this user's channels and noise."""
        return seed_of_user(self.sweep.seed, self.user)

    def pieces(self) -> Iterator[Channels]:
        """The same bursts, one chunk a piece."""
        for start in range(self.start, self.stop, CHUNK):
            model, offset = self.model, start - self.start
            if isinstance(model, Recorded):
                model = model.part(offset, offset + CHUNK)
            yield replace(self, model=model, start=start, stop=min(start + CHUNK, self.stop))

    def chunk_seed(self, start: int) -> list[int]:
        return [self.seed, CHANNEL_STREAM, start]

    def chunks(self) -> Iterator[np.ndarray]:
        """The beamspace channels in order. Burst n is the same whatever the number of samples."""
        whole = self.model.start(self.seed + 1, CHUNK) if self.model.is_correlated else None
        for piece in self.pieces():
            advance = whole or piece.model.start(self.chunk_seed(piece.start), CHUNK)
            yield self.in_beamspace(advance(piece.stop - piece.start))

    def in_beamspace(self, H: np.ndarray) -> np.ndarray:
        return bursts_to_beamspace(H.astype(complex, copy=False), self.model.array, self.model.rx_array)

    def as_scored(self, H: np.ndarray) -> np.ndarray:
        """Beamspace channels in a basis that has the antennas' distances, which gains take from the beams."""
        if (array := self.model.array).gains is None:
            return H
        axis = -2 if self.sweep.band else -1
        return array.to_antennas(H.swapaxes(axis, -1)).swapaxes(axis, -1)

    def checksum(self) -> str | None:
        """None for a model."""
        values = [model.values for model in (self.model, *self.others) if isinstance(model, Recorded)]
        return values_checksum(np.array(values)) if values else None


def values_checksum(values: np.ndarray) -> str:
    return hashlib.sha256(values.astype("<c16").tobytes()).hexdigest()


def named_sources(given: Any) -> dict[str, Any]:
    """A sweep's channels or matrices by name. A file goes by its base name, unless another has the same."""
    if isinstance(given, Mapping):
        return dict(given)
    names = [os.path.basename(source) for source in given if isinstance(source, str)]
    sources: dict[str, Any] = {}
    for source in given:
        if isinstance(source, str):
            name = os.path.basename(source)
            sources[name if names.count(name) == 1 else source] = source
        else:
            sources[unused_label("array", {*names, *sources})] = source
    return sources


def open_channels(sweep: Sweep) -> list[Channels]:
    """Each of `sweep.channels` in full."""
    array, rx_array = parse_ends(sweep.array, sweep.rx_array, sweep.spacing)
    simulated = (
        sized_array(array, sweep.antennas or ANTENNAS, "antennas"),
        sized_array(rx_array, sweep.rx_antennas, "rx_antennas"),
    )
    layout = Layout(
        variable=sweep.variable,
        antennas=sweep.antennas,
        antenna_axis=sweep.antenna_axis,
        rx_antennas=given_rx_antennas(rx_array, sweep.rx_antennas),
        band=sweep.band,
        subcarrier_axis=sweep.subcarrier_axis,
        power=sweep.paths if sweep.normalise_channels else None,
    )
    opened = []
    for name, source in named_sources(sweep.channels).items():
        what = f"the channels {name!r}"
        if is_plain_name(source, MODELS):
            users = sweep.users or 1
            first, *others = (
                _model(sweep, source, *simulated, user_azimuth_deg(user, users)) for user in range(users)
            )
            channels = Channels(sweep, name, source, first, 0, sweep.samples, tuple(others))
            _check_counts(what, channels.model, fewest_antennas=1)
        elif sweep.users:
            sized = replace(layout, antennas=sweep.antennas or array.antennas)
            by_user = load_users(source, sized, sweep.users, what)[:, : sweep.samples]
            models: list[ChannelModel] = [Recorded(H, array, rx_array, name) for H in by_user]
            first, *others = models
            if first.band != sweep.band:
                raise InputError(f"{what} have {first.band} subcarriers: give that as the band")
            channels = Channels(sweep, name, None, first, 0, by_user.shape[1], tuple(others))
        else:
            recorded = Recorded.load(source, array, rx_array, layout, what).part(0, sweep.samples)
            channels = Channels(sweep, name, None, recorded, 0, len(recorded.values))
            if not (
                isinstance(source, str) or sweep.band
            ):  # one column, or very many, is the wrong way round
                _check_counts(what, recorded, fewest_antennas=2)
        _check_size(channels.model)
        opened.append(channels)
    return opened


def is_plain_name(source: Any, known: Collection[str]) -> bool:
    """A plain word that is no file names a model or a type, if perhaps a misspelt one."""
    if not isinstance(source, str):
        return False
    return source in known or not (os.path.lexists(source) or {".", os.sep} & set(source))


def _model(
    sweep: Sweep, kind: str, array: AntennaArray, rx_array: AntennaArray, azimuth_deg: float = 0.0
) -> ChannelModel:
    settings = {name: getattr(sweep, name) for name in _MODEL_SETTINGS}
    return named_model(kind, array, rx_array, azimuth_deg=azimuth_deg, **settings)


def _check_counts(what: str, model: ChannelModel, fewest_antennas: int) -> None:
    whole_number(f"the transmit antennas of {what}", model.antennas, fewest_antennas, MAX_ANTENNAS)
    whole_number(f"the receive antennas of {what}", model.rx_antennas, high=MAX_RX_ANTENNAS)


def _check_size(model: ChannelModel) -> None:
    if math.prod(model.shape) > _MAX_BURST_ENTRIES:
        band = f" x {model.band} subcarriers" * bool(model.band)
        raise InputError(
            f"{model.antennas} x {model.rx_antennas} antennas{band} is over the limit {_MAX_BURST_ENTRIES}"
        )


def beam_powers(channels: Channels) -> np.ndarray:
    """The mean power (Nt,) of each beam of a model, from draws that no method is scored on."""
    # Each task has its own copy of the arrays, so the cache goes by their content.
    sweep = replace(channels.sweep, array=None, rx_array=None)
    arrays = checksum(channels.model.array), checksum(channels.model.rx_array)
    return _beam_powers(replace(channels, sweep=sweep, start=0, stop=0), arrays)


@lru_cache(maxsize=len(MODELS))
def _beam_powers(channels: Channels, _arrays: tuple[str, str]) -> np.ndarray:
    sweep, model = channels.sweep, channels.model
    if model.is_correlated:  # each block of such a stream is distributed as these are
        kind = "paths" if channels.kind == "fading" else str(channels.kind)
        model = _model(replace(sweep, speed=None), kind, model.array, model.rx_array)
    advance = model.start([sweep.seed, TRAINING_STREAM], CHUNK)
    chunks = (channels.in_beamspace(advance(CHUNK)) for _ in range(_TRAINING_CHUNKS))
    return np.mean([(np.abs(H) ** 2).mean(axis=(0, 1)) for H in chunks], axis=0)
