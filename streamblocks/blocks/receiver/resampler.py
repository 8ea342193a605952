"""An IQ stream at another sample rate."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamblocks._checks import finite_number, positive_number, whole_number
from streamblocks.block import Block
from streamblocks.blocks.receiver.stream_tags import FRONT_END, noting, sample_rate_in
from streamblocks.errors import InputError
from streamblocks.frame import Frame
from streamblocks.phy.receiver.resampling import USUAL_BAND, WIDEST_BAND, StreamFilter, resampler
from streamblocks.port import Port

_LEAST_RATIO, _MOST_RATIO = 1 / 4096, 64


class Resampler(Block):
    """y[m] = x(m / ratio), for any ratio. It adds no delay.

    tags["first_sample"] and the offsets of stream tags count the new samples, an rx_rate tag gives the new
    rate, and tags["front_end"] has the "ratio". At a ratio of 1, frames pass untouched.

    in, out: iq (antennas, any)

    ratio:       samples out for each sample in, from 1/4096 to 64
    sample_rate: instead, the rate to give in Hz. The stream's first frame must have an rx_rate tag
    upsample:    False leaves a stream alone that is slower than `sample_rate`
    band:        the share of the lower rate that is kept, up to 0.96

    Example: Resampler(sample_rate=1.92e6)
    """

    inputs = (Port("in", "iq", ("Nr", None)),)
    outputs = (Port("out", "iq", ("Nr", None)),)

    def __init__(
        self,
        ratio: float | None = None,
        *,
        sample_rate: float | None = None,
        upsample: bool = True,
        band: float = USUAL_BAND,
    ) -> None:
        if (ratio is None) == (sample_rate is None):
            raise InputError("Resampler takes either a ratio or a sample_rate")
        self._given = None if ratio is None else _checked(ratio)
        self._sample_rate = None if sample_rate is None else positive_number("the sample rate", sample_rate)
        self._band = finite_number("band", band, 0, WIDEST_BAND)
        self._most = math.inf if upsample else 1.0

    def start(self) -> None:
        self._ratio = self._given
        self._filter: StreamFilter | None = None
        self._waiting: list[dict[str, Any]] = []  # stream tags whose samples are still in the filter
        self._last: Frame | None = None
        self._seq = 0

    def process(self, frame: Frame) -> Iterator[Frame]:
        ratio = self._ratio
        if self._sample_rate and (rate := sample_rate_in(frame.tags)):
            ratio = _checked(min(self._sample_rate / rate, self._most))
        if ratio is None:
            raise InputError("the stream's sample rate is not known: add --sample-rate")
        expected = self._filter.next_input if self._filter else 0
        first = whole_number('tags["first_sample"]', frame.tags.get("first_sample", expected), 0, 2**55)
        if ratio != self._ratio or first != expected:
            yield from self.finish()
        if ratio != self._ratio:
            self._ratio, self._filter = ratio, None
        if ratio == 1:
            yield self._numbered(frame)
            return
        self._filter = self._filter or resampler(ratio, self._band)
        if self._last is None:
            self._filter.restart(first)
        self._waiting += map(self._moved, frame.tags.get("stream", ()))
        self._last = frame
        yield from self._frames(self._filter.push(frame.data))

    def finish(self) -> Iterator[Frame]:
        if self._filter and self._last:
            yield from self._frames(self._filter.flush(len(self._last.data)), ending=True)
        self._last = None

    def setting(self) -> str:
        if self._given:
            return f"by {self._given:.6g}"
        return f"to {'at most ' * (self._most == 1)}{self._sample_rate:g} samples per second"

    def _moved(self, tag: dict[str, Any]) -> dict[str, Any]:
        assert self._filter is not None
        moved = tag | {"offset": math.ceil(tag["offset"] * self._filter.ratio)}
        rate = sample_rate_in({"stream": [tag]})
        return moved | {"value": float(rate * self._filter.ratio)} if rate else moved

    def _frames(self, samples: np.ndarray, ending: bool = False) -> Iterator[Frame]:
        assert self._filter is not None and self._last is not None
        if not samples.size:
            return
        end = self._filter.next_output
        due = [
            tag | {"offset": min(tag["offset"], end - 1)}
            for tag in self._waiting
            if ending or tag["offset"] < end
        ]
        self._waiting = [tag for tag in self._waiting if not ending and tag["offset"] >= end]
        tags = {key: value for key, value in self._last.tags.items() if key != "stream"}
        tags |= {"first_sample": end - samples.shape[1]} | ({"stream": due} if due else {})
        ratio = self._filter.ratio * tags.get(FRONT_END, {}).get("ratio", 1)
        yield self._numbered(self._last.replace(data=samples, tags=noting(tags, "ratio", ratio)))

    def _numbered(self, frame: Frame) -> Frame:
        """A gap and the end each add a frame, so later numbers may have to make room."""
        seq = max(frame.seq, self._seq)
        self._seq = seq + 1
        return frame if seq == frame.seq else frame.replace(seq=seq)


def _checked(ratio: float) -> float:
    return finite_number("the ratio of resampling", ratio, _LEAST_RATIO, _MOST_RATIO)
