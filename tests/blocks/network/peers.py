"""Plain pyzmq peers, and ways to drive a socket block with no runtime."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq

from streamblocks import Batch, Idle

TIMEOUT = 60
ANY_PORT = "tcp://127.0.0.1:*"
END = msgpack.packb({"v": 1, "kind": "end"})


@pytest.fixture
def peer():
    """peer(zmq.PUSH, endpoint) connects, and peer(zmq.PUSH) binds; `.last_endpoint` says where."""
    context, sockets = zmq.Context(), []

    def make(socket_type, connect=None, bind=ANY_PORT, **options):
        socket = context.socket(socket_type)
        sockets.append(socket)
        for name, value in {"rcvtimeo": TIMEOUT * 1000, "sndtimeo": TIMEOUT * 1000, **options}.items():
            setattr(socket, name, value)
        if connect:
            socket.connect(connect)
        elif bind:
            socket.bind(bind)
        return socket

    yield make
    context.destroy(linger=0)


@pytest.fixture
def ipc(tmp_path_factory):
    """ipc(name) is an endpoint in a new directory with a short path."""
    directory = tmp_path_factory.mktemp("s")
    return lambda name="a": f"ipc://{directory}/{name}"


def address(socket_or_block):
    if isinstance(socket_or_block, zmq.Socket):
        return socket_or_block.last_endpoint.decode()
    return socket_or_block.summary()["endpoint"]


def message(seq, array, **more):
    """A frame packed as an outside client would."""
    array = np.asarray(array)
    fields = {"dtype": array.dtype.str, "shape": array.shape, "data": array.tobytes()}
    return msgpack.packb({"v": 1, "kind": "received", "seq": seq, **fields, **more})


def read_until_end(socket):
    frames = []
    while (fields := msgpack.unpackb(socket.recv(), strict_map_key=False))["kind"] != "end":
        frames.append(
            {**fields, "data": np.frombuffer(fields["data"], fields["dtype"]).reshape(fields["shape"])}
        )
    return frames


@contextlib.contextmanager
def started(block):
    try:
        block.start()
        yield block
    finally:
        block.close()


def frames_of(source, until=lambda: False):
    """The frames of a started source, waiting whenever it is idle."""
    deadline = time.monotonic() + TIMEOUT
    for item in source.generate():
        if isinstance(item, Idle):
            if until():
                return
            assert time.monotonic() < deadline, "the source got nothing"
            zmq.select(list(item.sockets), [], [], min(item.seconds, 0.02))
        else:
            yield from item if isinstance(item, Batch) else [item]


@contextlib.contextmanager
def feeding(sink, frames, finish=True):
    """Start a sink and feed it from another thread; gives the future of that."""

    def feed():
        for frame in frames:
            sink.process(frame)
        if finish:
            sink.finish()

    with started(sink), ThreadPoolExecutor(1) as pool:
        fed = pool.submit(feed)
        try:
            yield fed
            fed.result(TIMEOUT)
        finally:
            sink.stopping = True
