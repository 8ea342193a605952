"""One user's reports, from the estimate to the base station."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamblocks._checks import finite_number, whole_number
from streamblocks.block import Block
from streamblocks.blocks.bases import Bases
from streamblocks.feedback import Decoder, Encoder
from streamblocks.feedback.coders import CodecSpec
from streamblocks.frame import Frame
from streamblocks.phy.antennas import ArraySpec
from streamblocks.phy.beamspace import bursts_to_antennas
from streamblocks.port import Port

MAX_DELAY = 1000  # bursts


class FeedbackEncoder(Block):
    """Turns each channel into a report: a row of 0 and 1. Adds feedback_bits to the frame's metrics.

    codec:    "type1", "etype2:combination=4", "adaptive:bits=134" or "ideal"; or your own subclass of
              `feedback.Codec`, also as file.py:Name or module:Name
    array:    the base station's antennas, as an `AntennaArray` or its spec
    subbands: equal parts of the band, each of which gets a precoder
    layers:   streams for this user, 1 to 4
    options:  as for `feedback.Encoder`. A codec's `bits` are live

    Example: FeedbackEncoder("adaptive:bits=134", "2px8x2", subbands=12)
    """

    inputs = (Port("in", ("channel", "beamspace_channel"), ("Nr", "Nt", "band?")),)
    outputs = (Port("out", "report", (None,)),)

    _bases = Bases()

    def __init__(
        self,
        codec: CodecSpec,
        array: ArraySpec = "linear",
        subbands: int = 1,
        layers: int = 1,
        **options: Any,
    ) -> None:
        self._encoder = Encoder(codec, array, subbands, layers, **options)
        self.live = ("bits",) if hasattr(self._encoder.codec, "bits") else ()

    @property
    def bits(self) -> int | None:
        return getattr(self._encoder.codec, "bits", None)

    @bits.setter
    def bits(self, budget: int) -> None:
        # On copies, since a new value is first tried on a shallow copy of the block.
        encoder = copy.copy(self._encoder)
        encoder.codec = copy.copy(encoder.codec)
        encoder.codec.bits = budget  # type: ignore[attr-defined]
        self._encoder = encoder

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        shape = inputs["in"].shape or (None,)
        if len(sizes := [size for size in shape if isinstance(size, int)]) == len(shape):
            self._encoder.require_fitting(tuple(sizes))
        self._bases = Bases.of(inputs["in"])
        return super().resolve_outputs(inputs)

    def start(self) -> None:
        budget, self._encoder = self.bits, self._encoder.restarted()
        if budget is not None:
            self.bits = budget

    def process(self, frame: Frame) -> Frame:
        H = frame.data if frame.kind == "channel" else bursts_to_antennas(frame.data[None], *self._bases)[0]
        bits = self._encoder.encode(H)
        return frame.replace(kind="report", data=bits, metrics=frame.metrics | {"feedback_bits": len(bits)})

    def setting(self) -> str:
        return str(self._encoder)


class FeedbackLink(Block):
    """Frame n carries the bits of report n - delay. A report that is lost, or not there yet, has no bits.

    Frames keep their own seq, time and metrics, so blocks after it can be joined with any others.

    delay: in bursts
    loss:  the probability that a report is lost
    seed:  whether a report is lost depends on this and on its seq alone

    Example: FeedbackLink(delay=1, loss=0.1, seed=3)
    """

    inputs = (Port("in", "report", (None,)),)
    outputs = (Port("out", "report", (None,)),)

    def __init__(self, delay: int = 0, loss: float = 0.0, seed: int | None = None) -> None:
        self._delay = whole_number("the feedback delay", delay, 0, MAX_DELAY)
        self._loss = finite_number("the feedback loss", loss, 0, 1)
        self._seed: Any = np.random.SeedSequence(
            None if seed is None else whole_number("seed", seed, 0)
        ).entropy
        self.start()

    def start(self) -> None:
        self._due: dict[int, np.ndarray] = {}
        self._lost = 0

    def process(self, report: Frame) -> Frame:
        if self._loss and np.random.default_rng((self._seed, report.seq)).random() < self._loss:
            self._lost += 1
        else:
            self._due[report.seq + self._delay] = report.data.copy()
        bits = self._due.get(report.seq, np.empty(0, np.uint8))
        self._due = {seq: each for seq, each in self._due.items() if 0 < seq - report.seq <= self._delay}
        return report.replace(data=bits)

    def summary(self) -> dict[str, Any]:
        return {"lost": self._lost} if self._loss else {}

    def setting(self) -> str:
        return f"delay {self._delay}, loss {self._loss:g}"


class FeedbackDecoder(Block):
    """Turns reports into the user's directions (Nt, layers, subbands), from their bits alone.

    It takes the arguments of `FeedbackEncoder`. A report that is lost or damaged gives the last directions
    again. Until the first good report they are zero.

    Example: FeedbackDecoder("adaptive:bits=134", "2px8x2", subbands=12)
    """

    inputs = (Port("in", "report", (None,)),)
    outputs: tuple[Port, ...] = (Port("out", "directions", ("Nt", "layers", "subbands")),)

    def __init__(
        self,
        codec: CodecSpec,
        array: ArraySpec = "linear",
        subbands: int = 1,
        layers: int = 1,
        **options: Any,
    ) -> None:
        self._decoder = Decoder(codec, array, subbands, layers, **options)
        self.outputs = (Port("out", "directions", self._decoder.setting.shape),)

    def start(self) -> None:
        self._decoder = self._decoder.restarted()

    def process(self, report: Frame) -> Frame:
        W = self._decoder.decode(report.data) * self._decoder.has_report
        return report.replace(kind="directions", data=W.astype(np.complex64))

    def summary(self) -> dict[str, Any]:
        return {"rejected": self._decoder.rejected} if self._decoder.rejected else {}
