"""Frames to and from any ZeroMQ peer, one msgpack map a message."""

from streamblocks._checks import whole_number
from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.keys import Keys
from streamblocks.blocks.network.message_source import MessageSource
from streamblocks.blocks.network.socket_sink import SocketSink
from streamblocks.errors import FormatError
from streamblocks.formats.frames import END, decode_frame, encode_frame
from streamblocks.frame import Frame
from streamblocks.port import Shape

MAX_TAG_BYTES = 2**18
"""Of everything in a message but its array. Leaves room for what blocks add on the way."""


class FrameSource(MessageSource):
    """Frames from a ZeroMQ socket, until an `end` frame arrives.

    A bad frame is skipped, logged with its cause and counted as `bad_frames` in the summary.

    out: the frames as they were sent, with their own seq, t_ns and tags

    endpoint:     tcp://HOST:PORT or ipc://PATH; with port * the summary gives the one chosen
    kind, shape:  what a frame must be, as in a Port; by default anything
    pattern:      "push-pull", "pub-sub" or "req-rep"
    bind:         False to connect
    keys:         Keys for CURVE
    insecure:     allow binding beyond loopback without keys
    max_values:   the most values that a frame's array may hold
    check_values: False lets NaN, infinity and huge values through
    ignore_end:   go on after an `end` frame
    count:        end after this many frames
    timeout:      end when no frame has come for this many seconds, counted from the first

    FrameSource("tcp://127.0.0.1:5555", kind="received", shape=("Nr", 128))
    """

    def __init__(
        self,
        endpoint: str,
        *,
        kind: str | None = None,
        shape: Shape | None = None,
        pattern: str = "push-pull",
        bind: bool = True,
        keys: Keys | None = None,
        insecure: bool = False,
        max_values: int | None = None,
        check_values: bool = True,
        ignore_end: bool = False,
        count: int | None = None,
        timeout: float | None = None,
    ) -> None:
        where = Endpoint(endpoint, pattern, bind, keys, insecure)
        super().__init__(where, kind, shape, count=count, timeout=timeout, check_values=check_values)
        self._max_values = None if max_values is None else whole_number("max_values", max_values)
        self._ignore_end = ignore_end

    def _decode(self, message: memoryview) -> Frame | None:
        frame = decode_frame(message)
        if frame is None:
            self._ended = not self._ignore_end
        elif (rest := len(message) - frame.data.nbytes) > MAX_TAG_BYTES:
            raise FormatError(f"{rest} bytes of tags and other keys are over the limit of {MAX_TAG_BYTES}")
        elif self._max_values and frame.data.size > self._max_values:
            raise FormatError(f"shape {frame.data.shape} is over the limit of {self._max_values} values")
        return frame


class FrameSink(SocketSink):
    """Frames to a ZeroMQ socket, then an `end` frame.

    It waits for a late or slow peer, with pub-sub too, and at the end until the peer has everything.

    in: any kind

    endpoint:    tcp://HOST:PORT or ipc://PATH; with port * the summary gives the one chosen
    pattern:     "push-pull", "pub-sub" or "req-rep"
    bind:        False to connect
    keys:        Keys for CURVE
    insecure:    allow binding beyond loopback without keys
    lossy:       never wait: drop what no peer can take now, and count it
    subscribers: with pub-sub, how many to wait for before the first frame

    FrameSink("tcp://127.0.0.1:5556", pattern="pub-sub", lossy=True)
    """

    def __init__(
        self,
        endpoint: str,
        *,
        pattern: str = "push-pull",
        bind: bool = True,
        keys: Keys | None = None,
        insecure: bool = False,
        lossy: bool = False,
        subscribers: int = 1,
    ) -> None:
        super().__init__([Endpoint(endpoint, pattern, bind, keys, insecure)], lossy, subscribers)

    def process(self, frame: Frame) -> None:
        self._dropped += not self._deliver(encode_frame(frame), self._lossy)

    def finish(self) -> None:
        self._patient(not self._lossy)
        self._deliver(END, lossy=False)
        super().finish()
