"""IQ from GNU Radio's ZeroMQ stream sinks, and from srsRAN's virtual radio."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from streamblocks._checks import positive_number, whole_number
from streamblocks.block import Idle, Source
from streamblocks.blocks.network.alignment import StreamBuffer, take_aligned
from streamblocks.blocks.network.endpoint import stream_endpoints, stream_sample_type, subscription_key
from streamblocks.blocks.network.inlet import Inlet, idle
from streamblocks.errors import FormatError
from streamblocks.formats.gnuradio_stream import COMPLEX, Chunk, decode_chunk, has_header
from streamblocks.formats.pmt import Dialect
from streamblocks.frame import Frame
from streamblocks.port import Port

FRAME_SAMPLES = 2**17
"""The most samples in a frame, over all antennas."""

_MESSAGES_AT_ONCE = 64
_TAGS_AT_ONCE = 2**10
_HINT_SECONDS = 5.0
_SRSRAN_HINT = "; srsRAN sends only while it receives, so leave its rx_port out or feed it"


class GnuRadioSource(Source):
    """IQ from a GNU Radio ZMQ PUSH, PUB or REP Sink of type complex, or from srsRAN's transmit port.

    With `pass_tags`, tags["first_sample"] is the sender's index of a frame's first sample, and
    tags["stream"] lists the stream tags on its samples as {"offset", "key", "value"}. The summary then
    counts `gaps` and `lost_samples`.

    out: iq (antennas, samples), complex64

    endpoint:  the GNU Radio block's address, or a list with one for each antenna
    pattern:   "push-pull", "pub-sub" or "req-rep" (srsRAN)
    vlen:      the GNU Radio block's vector length: antennas in one stream
    pass_tags: as set in the GNU Radio block
    key:       as set in the ZMQ PUB Sink
    bind:      True if the GNU Radio block connects
    insecure:  allow binding beyond loopback
    version:   GNU Radio's, such as "3.10.1", if before 3.10.5; matters only for vectors in tags
    samples:   end after this many samples an antenna
    timeout:   end when nothing has come for this many seconds, counted from the first sample
    sample_format: what is sent instead of "cf32": "cs16" for pairs of shorts, "cs8" for pairs of bytes, or
               another format of a raw file. Integers are scaled to [-1, 1)

    GnuRadioSource("tcp://127.0.0.1:5555", pass_tags=True)
    """

    outputs: tuple[Port, ...] = (Port("out", "iq", (None, None)),)

    def __init__(
        self,
        endpoint: str | Sequence[str],
        *,
        pattern: str = "push-pull",
        vlen: int = 1,
        pass_tags: bool = False,
        key: str = "",
        bind: bool = False,
        insecure: bool = False,
        version: str | None = None,
        samples: int | None = None,
        timeout: float | None = None,
        sample_format: str | None = None,
    ) -> None:
        self._endpoints = stream_endpoints(endpoint, pattern, bind, insecure)
        self._vlen = whole_number("vlen", vlen, high=2**16)
        self._sample_type = stream_sample_type(sample_format)
        self._pass_tags = pass_tags
        self._key = subscription_key(key, pattern)
        self._dialect = Dialect.of(version)
        self._limit = None if samples is None else whole_number("samples", samples)
        self._timeout = None if timeout is None else positive_number("timeout", timeout)
        self.antennas = len(self._endpoints) * self._vlen
        self.outputs = (Port("out", "iq", (self.antennas, None)),)
        self._frame_samples = max(1, FRAME_SAMPLES // self.antennas)
        self._addresses = [endpoint.address for endpoint in self._endpoints]
        self._inlets: list[Inlet] = []
        self._reset()

    def start(self) -> None:
        self._reset()
        for endpoint in self._endpoints:
            self._inlets.append(Inlet(endpoint, key=self._key, items=self._frame_samples))
        self._addresses = [inlet.address for inlet in self._inlets]

    def generate(self) -> Iterator[Frame | Idle]:
        buffers = [StreamBuffer() for _ in self._inlets]
        seq, quiet_since, hinted = 0, time.monotonic(), False
        while self._samples != self._limit:
            for inlet, buffer in zip(self._inlets, buffers, strict=True):
                if not buffer:
                    self._fill(buffer, inlet)
            wanted = self._frame_samples if self._limit is None else self._limit - self._samples
            if chunk := take_aligned(buffers, min(wanted, self._frame_samples)):
                yield Frame("iq", seq, chunk.samples, tags=self._account_for(chunk))
                seq, quiet_since, hinted = seq + 1, time.monotonic(), False
                continue
            starved = [inlet for inlet, buffer in zip(self._inlets, buffers, strict=True) if not buffer]
            quiet = time.monotonic() - quiet_since
            if seq and self._timeout and quiet > self._timeout:
                return
            if not hinted and quiet > _HINT_SECONDS:
                hinted = True
                cause = "is the sender running, with the same key?" if starved[0].connections else "no peer"
                if seq and starved[0].connections:
                    cause = "the sender has stalled" + _SRSRAN_HINT * (
                        starved[0].endpoint.pattern == "req-rep"
                    )
                starved[0].notices.warn(f"still waiting for samples: {cause}")
            yield idle(starved)

    def close(self) -> None:
        while self._inlets:
            self._inlets.pop().close()

    def summary(self) -> dict[str, Any]:
        counts = {"samples": self._samples, "reconnects": self._reconnects}
        if self._pass_tags:
            counts |= {"gaps": self._gaps, "lost_samples": self._lost}
        return {"endpoint": ",".join(self._addresses), **counts}

    def setting(self) -> str:
        sample_type = f", {self._sample_type}" * (self._sample_type != COMPLEX)
        return "; ".join(map(str, self._endpoints)) + sample_type

    def _reset(self) -> None:
        self._samples = self._gaps = self._lost = self._reconnects = 0
        self._expected: int | None = None
        self._split_items: dict[Inlet, bytes] = {}

    def _fill(self, buffer: StreamBuffer, inlet: Inlet) -> None:
        samples = tags = 0
        for _ in range(_MESSAGES_AT_ONCE):
            if samples >= self._frame_samples or tags >= _TAGS_AT_ONCE or (parts := inlet.receive()) is None:
                break
            try:
                chunks = self._decode(parts, inlet)
            except FormatError as error:
                raise FormatError(f"{inlet.address}: {error}") from None
            for chunk in chunks:
                buffer.add(chunk)
                samples, tags = samples + chunk.size, tags + len(chunk.tags)
        inlet.watch()
        reconnects = sum(max(0, each.handshakes - 1) for each in self._inlets)
        if reconnects > self._reconnects:
            self._reconnects = reconnects
            inlet.notices.warn("the peer connected again; samples may be missing")

    def _decode(self, parts: list[memoryview], inlet: Inlet) -> list[Chunk]:
        if self._key:
            # A subscription also matches longer keys, which are other streams.
            parts = parts[1:] if parts[0] == self._key else []
        elif len(parts) > 1 and inlet.endpoint.pattern == "pub-sub":
            key = str(parts[0][:40], "utf-8", "replace")
            raise FormatError(
                f"the sender has the key {key!r}, but this end has none: use key= (--filter-key)"
            )
        if self._sample_type != COMPLEX and not self._pass_tags:
            parts = [self._whole_items(part, inlet) for part in parts]
        return [
            decode_chunk(
                part,
                vlen=self._vlen,
                pass_tags=self._pass_tags and not index,
                dialect=self._dialect,
                sample_type=self._sample_type,
            )
            for index, part in enumerate(parts)
        ]

    def _whole_items(self, part: memoryview, inlet: Inlet) -> memoryview:
        """A stream of interleaved shorts or bytes may be cut between I and Q."""
        if has_header(part, self._dialect, 1):  # for `decode_chunk` to name the setting
            return part
        joined = self._split_items.get(inlet, b"") + part
        whole = len(joined) - len(joined) % (self._vlen * self._sample_type.bytes)
        self._split_items[inlet] = joined[whole:]
        return memoryview(joined)[:whole]

    def _account_for(self, chunk: Chunk) -> dict[str, Any]:
        """Count the chunk and any gap before it, and give its frame's tags."""
        first = chunk.first or 0
        if self._expected is not None and first != self._expected:
            self._gaps += 1
            self._lost += max(0, first - self._expected)
            self._inlets[0].notices.warn(f"the stream jumps from sample {self._expected} to {first}")
        self._expected = first + chunk.size
        self._samples += chunk.size
        if not self._pass_tags:
            return {}
        return {"first_sample": first, "stream": chunk.tags} if chunk.tags else {"first_sample": first}
