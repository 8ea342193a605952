"""What the sources that get one frame a message share: checking, counting and batching."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import positive_number, whole_number
from streamblocks.block import Idle, Source
from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.inlet import Inlet, idle
from streamblocks.errors import FormatError
from streamblocks.frame import Batch, Frame, stack_runs
from streamblocks.port import Port, Shape, fits

BATCH_FRAMES = 64
BATCH_BYTES = 2**18

# Sums of squares of such values still fit the type that they are computed in.
LARGEST_SINGLE = 1e12
LARGEST_DOUBLE = 1e100


class MessageSource(Source):
    """A subclass turns a message into a frame in `_decode`."""

    def __init__(
        self,
        endpoint: Endpoint,
        kind: str | None,
        shape: Shape | None,
        *,
        count: int | None,
        timeout: float | None,
        check_values: bool = True,
    ) -> None:
        self.outputs = (Port("out", kind, None if shape is None else tuple(shape)),)
        self._endpoint = endpoint
        self._count = None if count is None else whole_number("count", count)
        self._timeout = None if timeout is None else positive_number("timeout", timeout)
        self._check_values = check_values
        self._address = endpoint.address
        self._inlet: Inlet | None = None
        self._frames = self._bad = 0
        self._ended = False

    def start(self) -> None:
        self._frames = self._bad = 0
        self._ended = False
        self._fitting: tuple[str, tuple[int, ...]] | None = None
        self._inlet = Inlet(self._endpoint)
        self._address = self._inlet.address

    def generate(self) -> Iterator[Batch | Idle]:
        assert self._inlet is not None
        last_frame_at = None
        while not self._ended:
            if frames := self._take_waiting(self._inlet):
                yield from stack_runs([Batch.of(frame) for frame in frames])
                last_frame_at = time.monotonic()
            elif self._timeout and last_frame_at and time.monotonic() > last_frame_at + self._timeout:
                return
            elif not self._ended:
                yield idle([self._inlet])

    def close(self) -> None:
        if self._inlet:
            self._inlet.close()
            self._inlet = None

    def summary(self) -> dict[str, Any]:
        return {"endpoint": self._address, "bad_frames": self._bad}

    def setting(self) -> str:
        return str(self._endpoint)

    def _decode(self, message: memoryview) -> Frame | None:
        """The frame in `message`, None if it holds none, or FormatError. May set `_ended`."""
        raise NotImplementedError

    def _take_waiting(self, inlet: Inlet) -> list[Frame]:
        frames, size = [], 0
        for _ in range(BATCH_FRAMES):
            if self._ended or size >= BATCH_BYTES or (parts := inlet.receive()) is None:
                break
            try:
                if len(parts) != 1:
                    raise FormatError(f"a message must have one part, not {len(parts)}")
                size += len(parts[0])
                if (frame := self._decode(parts[0])) is not None:
                    self._check(frame)
                    frames.append(frame)
                    self._frames += 1
                    self._ended = self._frames == self._count
            except FormatError as error:
                self._bad += 1
                inlet.notices.warn(f"bad frame skipped: {error}")
        return frames

    def _check(self, frame: Frame) -> None:
        layout, (port,) = (frame.kind, frame.data.shape), self.outputs
        if layout != self._fitting:
            if not fits(Port("", *layout), port, {}) or (port.shape is not None and not frame.data.size):
                raise FormatError(f"seq {frame.seq} is {frame.kind!r} of shape {layout[1]}, not {port}")
            self._fitting = layout
        if self._check_values and frame.data.dtype.kind in "fc":
            _require_moderate(frame)


def _require_moderate(frame: Frame) -> None:
    largest = LARGEST_SINGLE if frame.data.dtype.char in "efF" else LARGEST_DOUBLE
    # One BLAS call clears nearly every frame.
    if float(np.vdot(frame.data, frame.data).real) <= largest**2:
        return
    if not np.isfinite(frame.data).all():
        raise FormatError(f"seq {frame.seq} holds NaN or infinity")
    if float(max(np.abs(frame.data.real).max(), np.abs(frame.data.imag).max())) > largest:
        raise FormatError(f"seq {frame.seq} holds values above {largest:g}, which would overflow")
