"""PDUs to and from GNU Radio's ZeroMQ message blocks."""

import math

import numpy as np

from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.frames import MAX_TAG_BYTES
from streamblocks.blocks.network.message_source import MessageSource
from streamblocks.blocks.network.socket_sink import SocketSink
from streamblocks.errors import FormatError, InputError
from streamblocks.formats.pmt import Dialect, decode_pdu, encode_pdu
from streamblocks.formats.pmt_values import from_plain, to_plain
from streamblocks.frame import Frame
from streamblocks.port import Shape


class GnuRadioMessageSource(MessageSource):
    """One frame for each PDU from a GNU Radio ZMQ PUSH, PUB or REP Message Sink.

    A message that is not a fitting PDU is skipped, logged with its cause and counted as `bad_frames`.

    out: the PDU's vector in `shape`, with its metadata as tags. seq is the metadata's `seq`, or counts from 0

    endpoint: the GNU Radio block's address
    kind:     the frames' kind
    shape:    how to fold the vector; one size may be None or a name
    pattern:  "push-pull", "pub-sub" or "req-rep"
    bind:     True if the GNU Radio block connects
    insecure: allow binding beyond loopback
    version:  GNU Radio's, such as "3.10.1", if before 3.10.5: those swap I and Q or widen floats
    count:    end after this many frames
    timeout:  end when no frame has come for this many seconds, counted from the first

    GnuRadioMessageSource("tcp://127.0.0.1:5555", kind="received", shape=("Nr", 128))
    """

    def __init__(
        self,
        endpoint: str,
        *,
        kind: str = "iq",
        shape: Shape = (1, None),
        pattern: str = "push-pull",
        bind: bool = False,
        insecure: bool = False,
        version: str | None = None,
        count: int | None = None,
        timeout: float | None = None,
    ) -> None:
        super().__init__(
            Endpoint(endpoint, pattern, bind, None, insecure), kind, shape, count=count, timeout=timeout
        )
        self._kind = kind
        self._folded = [size if isinstance(size, int) else -1 for size in shape]
        if self._folded.count(-1) > 1 or not math.prod(self._folded):
            raise InputError(f"shape {shape} must have sizes above 0, and at most one open")
        self._dialect = Dialect.of(version)

    def _decode(self, message: memoryview) -> Frame:
        metadata, vector = decode_pdu(message, self._dialect)
        if (
            rest := len(message) - vector.size * self._dialect.stored_as(vector.dtype).itemsize
        ) > MAX_TAG_BYTES:
            raise FormatError(f"{rest} bytes of metadata are over the limit of {MAX_TAG_BYTES}")
        try:
            data = vector.reshape(self._folded)
        except ValueError:
            raise FormatError(f"a PDU of {vector.size} values does not fit {self.outputs[0]}") from None
        tags = to_plain(metadata)
        has_seq = type(tags.get("seq")) is int and 0 <= tags["seq"] < 2**63
        return Frame(self._kind, tags.pop("seq") if has_seq else self._frames, data, tags=tags)


class GnuRadioMessageSink(SocketSink):
    """One PDU for each frame, to a GNU Radio ZMQ PULL, SUB or REQ Message Source.

    The vector is the data in C order, as float32 or complex64 unless it holds integers. The metadata are
    the frame's tags and metrics, and its `kind`, `seq`, `shape` and `t_ns`.

    in: any kind

    endpoint:    the GNU Radio block's address
    pattern:     "push-pull", "pub-sub" or "req-rep"
    bind:        False if the GNU Radio block binds
    insecure:    allow binding beyond loopback
    version:     GNU Radio's, such as "3.10.1", if before 3.10.5: those swap I and Q or widen floats
    lossy:       never wait: drop what no peer can take now, and count it
    subscribers: with pub-sub, how many to wait for before the first frame

    GnuRadioMessageSink("tcp://127.0.0.1:5556")
    """

    def __init__(
        self,
        endpoint: str,
        *,
        pattern: str = "push-pull",
        bind: bool = True,
        insecure: bool = False,
        version: str | None = None,
        lossy: bool = False,
        subscribers: int = 1,
    ) -> None:
        super().__init__([Endpoint(endpoint, pattern, bind, None, insecure)], lossy, subscribers)
        self._dialect = Dialect.of(version)

    def process(self, frame: Frame) -> None:
        metadata = {**frame.tags, **frame.metrics, "kind": frame.kind, "seq": frame.seq}
        metadata["shape"] = frame.data.shape
        if frame.t_ns is not None:
            metadata["t_ns"] = frame.t_ns
        element = {"c": np.complex64, "f": np.float32, "b": np.uint8}.get(frame.data.dtype.kind)
        vector = np.asarray(frame.data, element)
        message = encode_pdu(from_plain(None, metadata), vector, self._dialect)
        self._dropped += not self._deliver(message, self._lossy)
