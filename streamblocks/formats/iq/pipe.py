"""Bare samples from pipes, which have no length and are read as they come."""

import os
import select
from contextlib import suppress

import numpy as np

from streamblocks.errors import InputError
from streamblocks.formats.iq.recognising import header_kind
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.formats.paths import reading

_SIGNATURE_BYTES = 160  # enough for every header to show itself


class PipeReader:
    """Never blocks, and leaves the descriptor in blocking mode, which other programs may share."""

    def __init__(self, name: str, descriptor: int, sample_type: SampleType, channels: int) -> None:
        self.name, self.descriptor = name, descriptor
        self.ended = False
        self._sample_type, self._channels = sample_type, channels
        self._step = sample_type.bytes * channels
        self._held = bytearray()
        self._checked = False
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)

    @property
    def samples(self) -> int:
        """How many are ready to `take`."""
        return len(self._held) // self._step if self._checked else 0

    @property
    def spare_bytes(self) -> int:
        return len(self._held) % self._step

    def fill(self, samples: int) -> None:
        """Read what has come, until that many samples are ready."""
        wanted = max(samples * self._step, 0 if self._checked else _SIGNATURE_BYTES)
        with reading(self.name), suppress(BlockingIOError):
            while not self.ended and len(self._held) < wanted and self._poll.poll(0):
                piece = os.read(self.descriptor, wanted - len(self._held))
                self._held += piece
                self.ended = not piece
        if not self._checked and (self.ended or len(self._held) >= _SIGNATURE_BYTES):
            if kind := header_kind(bytes(self._held)):
                raise InputError(
                    f"{self.name} starts like {kind}, but a pipe takes bare samples; name the file itself"
                )
            self._checked = True

    def take(self, samples: int) -> np.ndarray:
        """complex64 (channels, samples)."""
        size = samples * self._step
        stored = np.frombuffer(self._held[:size], np.uint8)
        del self._held[:size]
        return self._sample_type.decode(stored, self._channels)
