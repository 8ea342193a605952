"""IQ or estimates to GNU Radio's ZeroMQ stream sources, and to srsRAN's virtual radio."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamblocks.blocks.network.endpoint import stream_endpoints, stream_sample_type, subscription_key
from streamblocks.blocks.network.socket_sink import SocketSink
from streamblocks.errors import InputError
from streamblocks.formats.gnuradio_stream import Chunk, encode_chunk
from streamblocks.formats.pmt import Dialect
from streamblocks.frame import Frame

MESSAGE_SAMPLES = 2**16
"""The most samples in a message; well under what srsRAN takes in one reply."""


class GnuRadioSink(SocketSink):
    """A stream for a GNU Radio ZMQ PULL, SUB or REQ Source of type complex, or for srsRAN's receive port.

    An `iq` frame (antennas, samples) leaves as one stream with vector length `antennas`, or as one stream
    for each endpoint. With `pass_tags`, its tags["stream"] become stream tags.
    Any other frame, such as a `channel` (Nr, Nt), leaves as Nr vectors of length Nt; with `pass_tags`, the
    first carries the frame's seq and metrics as stream tags.

    in: any kind

    endpoint:    the GNU Radio block's address, or a list with one for each antenna
    pattern:     "push-pull", "pub-sub" or "req-rep" (srsRAN)
    pass_tags:   as set in the GNU Radio block
    key:         as set in the ZMQ SUB Source
    bind:        False if the GNU Radio block binds
    insecure:    allow binding beyond loopback
    version:     GNU Radio's, such as "3.10.1", if before 3.10.5; matters only for vectors in tags
    lossy:       never wait: drop what no peer can take now, and count it
    subscribers: with pub-sub, how many to wait for before the first sample
    sample_format: what to send instead of "cf32", such as "cs16" for pairs of shorts. Integers span [-1, 1);
                 what lies outside is clipped and counted

    GnuRadioSink("tcp://127.0.0.1:5556", pattern="req-rep")
    """

    def __init__(
        self,
        endpoint: str | Sequence[str],
        *,
        pattern: str = "push-pull",
        pass_tags: bool = False,
        key: str = "",
        bind: bool = True,
        insecure: bool = False,
        version: str | None = None,
        lossy: bool = False,
        subscribers: int = 1,
        sample_format: str | None = None,
    ) -> None:
        endpoints = stream_endpoints(endpoint, pattern, bind, insecure)
        super().__init__(endpoints, lossy, subscribers, subscription_key(key, pattern))
        self._sample_type, self._clipped = stream_sample_type(sample_format), 0
        self._pass_tags = pass_tags
        self._dialect = Dialect.of(version)

    def start(self) -> None:
        self._next = self._clipped = 0
        self._vlen: int | None = None
        super().start()

    def process(self, frame: Frame) -> None:
        if not frame.data.size:
            return
        chunks = self._chunks(frame)
        size, most = chunks[0].size, max(1, MESSAGE_SAMPLES // len(chunks[0].samples))
        # In turns, because a peer may take no more of one antenna until it has the others.
        sent = dict.fromkeys(self._outlets, 0)
        while behind := [outlet for outlet in self._outlets if sent[outlet] < size]:
            before = sum(sent.values())
            for outlet, chunk in zip(self._outlets, chunks, strict=True):
                if sent[outlet] < size and (wanted := outlet.wanted()):
                    piece = chunk.cut(sent[outlet], sent[outlet] + min(wanted, most))
                    stored, clipped = self._sample_type.encode(piece.samples)
                    message = encode_chunk(
                        piece, pass_tags=self._pass_tags, dialect=self._dialect, stored=stored
                    )
                    if outlet.send(message):
                        sent[outlet] += piece.size
                        self._count_clipped(clipped)
            if sum(sent.values()) == before and not self._wait(behind, self._lossy):
                self._dropped += 1
                return

    def summary(self) -> dict[str, Any]:
        return super().summary() | ({"clipped": self._clipped} if self._clipped else {})

    def _count_clipped(self, values: int) -> None:
        if values and not self._clipped:
            self._outlets[0].notices.warn("values are clipped to [-1, 1); lower the gain")
        self._clipped += values

    def _chunks(self, frame: Frame) -> list[Chunk]:
        """The frame's part for each outlet."""
        data = np.atleast_2d(frame.data)
        if frame.kind == "iq":
            if data.ndim != 2:
                raise InputError(f"an iq frame must be (antennas, samples), not {data.shape}")
            first = frame.tags.get("first_sample", self._next)
            streams, tags = self._by_antenna(data), frame.tags.get("stream", [])
        else:
            first = self._next
            streams = [rows.reshape(-1, data.shape[-1]).T for rows in self._by_antenna(data)]
            labels: dict[str, Any] = {"seq": frame.seq, **frame.metrics}
            tags = [{"offset": first, "key": key, "value": value} for key, value in labels.items()]
        vlen = len(streams[0])
        if vlen != (self._vlen or vlen):
            raise InputError(f"a stream's vector length cannot change from {self._vlen} to {vlen}")
        self._vlen, self._next = vlen, first + streams[0].shape[1]
        return [Chunk(stream, first, tags if self._pass_tags else []) for stream in streams]

    def _by_antenna(self, data: np.ndarray) -> list[np.ndarray]:
        if len(self._outlets) == 1:
            return [data]
        if len(data) != len(self._outlets):
            raise InputError(
                f"there are {len(self._outlets)} endpoints, but the frame has {len(data)} antennas"
            )
        return np.split(data, len(data))
