"""What the sources of channels share: they stream one `ChannelModel`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import DTypeLike

from streamblocks._checks import whole_number
from streamblocks.block import Source
from streamblocks.blocks.pacing import frames_at_once
from streamblocks.errors import InputError
from streamblocks.formats.packing import check_frame_bytes
from streamblocks.frame import Batch, Frame
from streamblocks.phy.channels.models import ChannelModel
from streamblocks.port import Port

ENTRIES_AT_ONCE = 2**16
"""About what fits a core's cache. Changing it changes the channels of every seed."""


class ModelSource(Source):
    """`count` is 0 or None for no end. `run` is the most bursts that are drawn at a time."""

    outputs: tuple[Port, ...] = (Port("out", "channel", ("Nr", "Nt")),)

    def __init__(
        self,
        model: ChannelModel,
        count: int | None,
        seed: int | None,
        rate: float | None,
        dtype: DTypeLike,
        run: int,
    ) -> None:
        self.count = None if count is None else whole_number("count", count, 0)
        self.rate, self.dtype = rate, np.dtype(dtype)
        if self.dtype not in (np.complex64, np.complex128):
            raise InputError(f"dtype must be complex64 or complex128, not {self.dtype}")
        self._model, self._run = model, max(run, 1)
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self.array, self.rx_array, self.band = model.array, model.rx_array, model.band
        self.antennas, self.rx_antennas = model.antennas, model.rx_antennas
        check_frame_bytes(math.prod(model.shape) * self.dtype.itemsize)
        facts = {"array": self.array, "rx_array": self.rx_array}
        self.outputs = (Port("out", "channel", model.shape, facts=facts),)

    def generate(self) -> Iterator[Batch]:
        advance, seq = self._model.start(self._seed, self._run), 0
        while left := self.count - seq if self.count else self._run:
            channels = advance(frames_at_once(self.rate, min(left, self._run)))
            yield Batch(
                "channel", list(range(seq, seq + len(channels))), channels.astype(self.dtype, copy=False)
            )
            seq += len(channels)

    def setting(self) -> str:
        return str(self._model)


class MultiUserSource(Source):
    """Several users' channels in step, on the outputs user0, user1 and so on.

    users: a source of channels for each, such as a `CdlChannelSource`. The shortest ends the stream
    rate:  bursts per second; None for as fast as the graph takes them

    Example: MultiUserSource([CdlChannelSource(seed=user, azimuth_deg=30 * user) for user in range(3)])
    """

    outputs: tuple[Port, ...] = (Port("user0", "channel", ("Nr", "Nt")),)

    def __init__(self, users: Sequence[ModelSource], rate: float | None = None) -> None:
        self.users, self.rate = list(users), rate
        if not self.users or not all(isinstance(user, ModelSource) for user in self.users):
            raise InputError("MultiUserSource takes a list of channel sources, one for each user")
        self.reads = tuple({path for user in self.users for path in user.reads})
        self.outputs = tuple(
            dataclasses.replace(user.outputs[0], name=f"user{number}")
            for number, user in enumerate(self.users)
        )

    def generate(self) -> Iterator[dict[str, Frame]]:
        for user in self.users:
            user.rate = self.rate  # so that it draws few at a time
        for frames in zip(*(chain.from_iterable(user.generate()) for user in self.users), strict=False):
            yield {port.name: frame for port, frame in zip(self.outputs, frames, strict=True)}

    def setting(self) -> str:
        return f"{len(self.users)} users; the first: {self.users[0].setting()}"
