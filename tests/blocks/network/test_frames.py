import os
import socket
from concurrent.futures import wait
from itertools import islice

import numpy as np
import pytest
import zmq

from streamblocks import Frame, InputError
from streamblocks.blocks import FrameSink, FrameSource
from streamblocks.blocks.network import inlet, notices, outlet
from streamblocks.formats.packing import MAX_MESSAGE_BYTES
from tests.blocks.network.peers import (
    ANY_PORT,
    END,
    TIMEOUT,
    address,
    feeding,
    frames_of,
    message,
    read_until_end,
    started,
)
from tests.probes import wait_until

ROW = np.ones((1, 4), np.complex64)


def numbered(count, size=4):
    return (Frame("x", seq, np.full(size, seq, np.float32), seq + 5, {"n": seq}) for seq in range(count))


@pytest.mark.parametrize("sink_binds", [True, False])
@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub", "req-rep"])
@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_sink_and_a_source_join_without_loss(pattern, sink_binds, transport, ipc):
    where = ANY_PORT if transport == "tcp" else ipc()
    if sink_binds:
        sink = FrameSink(where, pattern=pattern)
        with (
            feeding(sink, numbered(100)),
            started(FrameSource(address(sink), pattern=pattern, bind=False)) as source,
        ):
            frames = list(frames_of(source))
    else:
        with started(FrameSource(where, pattern=pattern)) as source:
            sink = FrameSink(address(source), pattern=pattern, bind=False)
            with feeding(sink, numbered(100)):
                frames = list(frames_of(source))
    assert [(f.seq, f.t_ns, f.tags, f.data[0]) for f in frames] == [
        (n, n + 5, {"n": n}, n) for n in range(100)
    ]
    assert sink.summary()["dropped"] == 0


def test_every_expected_subscriber_gets_the_first_frame(peer):
    sink = FrameSink(ANY_PORT, pattern="pub-sub", subscribers=2)
    with feeding(sink, numbered(100)):
        early = peer(zmq.SUB, address(sink), subscribe=b"")
        assert not early.poll(100)
        late = peer(zmq.SUB, address(sink), subscribe=b"")
        for reader in (late, early):
            assert [frame["seq"] for frame in read_until_end(reader)] == list(range(100))


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_reader_that_is_behind_at_the_end_gets_everything(peer, ipc, transport):
    sink = FrameSink(ANY_PORT if transport == "tcp" else ipc())
    with feeding(sink, numbered(900, size=2000)) as fed:
        reader = peer(zmq.PULL, address(sink), rcvhwm=1, rcvbuf=2**16)
        assert reader.poll(TIMEOUT * 1000)
        assert not wait([fed], 0.2).done
        assert len(read_until_end(reader)) == 900


def test_a_lossy_sink_counts_what_a_slow_reader_misses(peer):
    with started(FrameSink(ANY_PORT, pattern="pub-sub", lossy=True)) as sink:
        reader = peer(zmq.SUB, address(sink), subscribe=b"", rcvhwm=1)
        sent = 0
        while not reader.poll(1):
            sink.process(Frame("x", 0, ROW))
            sent += 1
        dropped_unheard = sink.summary()["dropped"]
        for frame in numbered(100, size=2**18):
            sink.process(frame)
        dropped = sink.summary()["dropped"]
        assert dropped > dropped_unheard
        for _ in range(sent + 100 - dropped):
            reader.recv()
        assert not reader.poll(50)


@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub", "req-rep"])
def test_a_sink_with_no_peer_gives_up_when_stopped_and_frees_its_endpoint(pattern, ipc):
    sink = FrameSink(ipc(), pattern=pattern)
    with feeding(sink, numbered(50)):
        sink.stopping = True
    assert sink.summary()["dropped"] == 50
    with started(sink):
        assert sink.summary()["dropped"] == 0


def test_a_stalled_reader_holds_back_large_frames_and_a_stop_still_ends_the_sink(peer):
    size, taken = 10 * 2**20, []
    frames = (taken.append(seq) or Frame("x", seq, np.zeros(size, np.uint8)) for seq in range(20))
    sink = FrameSink(ANY_PORT)
    with feeding(sink, frames) as fed:
        peer(zmq.PULL, address(sink), rcvhwm=1)
        wait_until(lambda: len(taken) > outlet.QUEUE_BYTES // size)
        assert not wait([fed], 0.3).done
        # A few more are with the reader and the kernel, and one is waiting for room.
        assert len(taken) <= outlet.QUEUE_BYTES // size + 7
        sink.stopping = True
    assert sink.summary()["dropped"] >= 10


def test_a_stalled_source_holds_a_bounded_number_of_large_frames(peer):
    with started(FrameSource(ANY_PORT)) as source:
        writer = peer(zmq.PUSH, address(source), sndhwm=1)
        large, sent = zmq.Frame(message(0, np.zeros(10 * 2**20, np.uint8))), 0
        while sent < 100 and writer.poll(300, zmq.POLLOUT):
            writer.send(large, copy=False)
            sent += 1
        # A few more sit in the writer's own queue and in the kernel.
        assert 0 < sent <= inlet.QUEUE_MESSAGES + 10


def test_bad_frames_are_counted_and_logged_with_their_cause(peer, caplog):
    bad = {
        "not msgpack": [b"hello"],
        "one part, not 2": [message(0, ROW), b""],
        "'channel' of shape (1, 4), not received (Nr, 4)": [message(0, ROW, kind="channel")],
        "shape (1, 3)": [message(0, ROW[:, :3])],
        "shape (0, 4)": [message(0, ROW[:0])],
        "NaN or infinity": [message(0, ROW * np.nan)],
        "seq 9 holds NaN": [message(9, np.full((1, 4), np.inf, np.float16))],
        "above 1e+12": [message(0, ROW * np.complex64(3e38 + 3e38j))],
        "above 1e+100": [message(0, np.full((1, 4), 1e308))],
        "limit of 8 values": [message(0, np.ones((3, 4)))],
        "bytes of tags": [message(0, ROW, tags={"a": bytes(2**18)})],
        f"{MAX_MESSAGE_BYTES + 1} bytes is over the limit of {MAX_MESSAGE_BYTES}": [
            bytes(MAX_MESSAGE_BYTES + 1)
        ],
    }
    with started(FrameSource(ANY_PORT, kind="received", shape=("Nr", 4), max_values=8)) as source:
        writer = peer(zmq.PUSH, address(source))
        for seq, parts in enumerate(bad.values()):
            writer.send_multipart(parts, copy=False)
            writer.send(message(seq, ROW))
        writer.send(END)
        assert [frame.seq for frame in frames_of(source)] == list(range(len(bad)))
    assert source.summary()["bad_frames"] == len(bad)
    for cause, logged in zip(bad, caplog.messages, strict=True):
        assert cause in logged


def test_warnings_are_limited_in_rate_and_say_how_many_were_left_out(caplog, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(notices.time, "monotonic", lambda: now[0])
    log = notices.Notices("here")
    for _ in range(notices.BURST + 500):
        log.warn("bad")
    now[0] = 1 / notices.PER_SECOND
    log.warn("bad")
    assert caplog.messages == ["here: bad"] * notices.BURST + ["here: bad (500 earlier warnings not shown)"]


def test_waiting_frames_leave_as_one_batch_for_each_shape(peer, ipc):
    with started(FrameSource(ipc())) as source:
        writer = peer(zmq.PUSH, address(source))
        for seq, rows in enumerate([1] * 20 + [2] * 20):
            writer.send(message(seq, np.ones((rows, 4))))
        writer.send(END)
        # More than the kernel buffers: once it has left, everything before it is in the source's queue.
        writer.send(bytes(2**23), copy=False, track=True).wait(TIMEOUT)
        assert [batch.seq for batch in source.generate()] == [list(range(20)), list(range(20, 40))]


def test_count_timeout_ignore_end_and_unchecked_values(peer):
    for options, seqs in [({"count": 2}, [0, 1]), ({"timeout": 0.3}, [0, 1, 2])]:
        with started(FrameSource(ANY_PORT, ignore_end=True, check_values=False, **options)) as source:
            writer = peer(zmq.PUSH, address(source))
            for parts in (message(0, [np.nan]), END, message(1, ROW), message(2, ROW)):
                writer.send(parts)
            assert [frame.seq for frame in frames_of(source)] == seqs


def test_a_connecting_source_recovers_from_a_message_that_cut_the_connection(peer, monkeypatch, caplog):
    monkeypatch.setattr(inlet, "CUT_OFF_BYTES", 1000)
    monkeypatch.setattr("streamblocks.blocks.network.link._REDIAL_SECONDS", 0.05)
    writer = peer(zmq.PUSH)
    with started(FrameSource(address(writer), bind=False)) as source:
        writer.send(bytes(2000))
        list(frames_of(source, until=lambda: source._inlet.handshakes == 2))
        writer.send(message(3, ROW))
        assert [frame.seq for frame in islice(frames_of(source), 1)] == [3]
    assert "oversized" in caplog.text


def test_a_peer_of_another_pattern_is_named(peer, caplog):
    with started(FrameSource(address(peer(zmq.PUB)), bind=False)) as source:
        assert not list(frames_of(source, until=lambda: caplog.messages))
    assert "it is not push-pull" in caplog.text


def test_an_endpoint_in_use_is_an_input_error(peer, ipc):
    for taken in (peer(zmq.PULL), peer(zmq.PULL, bind=ipc())):
        with pytest.raises(InputError, match="already in use"), started(FrameSink(address(taken))):
            pass


def test_an_ipc_path_replaces_a_dead_socket_but_never_a_file(ipc):
    path = ipc().removeprefix("ipc://")
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(path)
    with started(FrameSource(ipc())):
        pass
    path = ipc("pilots").removeprefix("ipc://")
    with open(path, "w") as file:
        file.write("precious")
    with pytest.raises(InputError, match="not a socket"), started(FrameSource(ipc("pilots"))):
        pass
    assert os.path.getsize(path) == 8


@pytest.mark.parametrize(
    ("endpoint", "options", "cause"),
    [
        ("127.0.0.1:5555", {}, "not an endpoint"),
        ("tcp://127.0.0.1", {}, "not an endpoint"),
        ("inproc://a", {}, "not an endpoint"),
        (5555, {}, "not an endpoint"),
        ("tcp://127.0.0.1:99999", {}, "above 65535"),
        ("ipc://", {}, "names no path"),
        ("ipc://" + "a" * 200, {}, "over the limit"),
        ("tcp://127.0.0.1:*", {"bind": False}, "name the peer's host and port"),
        (ANY_PORT, {"pattern": "pull"}, "choose from push-pull"),
        ("tcp://*:5555", {}, "lets other hosts in"),
        ("tcp://0.0.0.0:5555", {}, "lets other hosts in"),
        ("tcp://[::]:5555", {}, "lets other hosts in"),
        ("tcp://eth0:5555", {}, "lets other hosts in"),
    ],
)
def test_the_constructor_refuses_a_bad_endpoint_before_anything_is_opened(endpoint, options, cause):
    for block in (FrameSource, FrameSink):
        with pytest.raises(InputError, match=cause):
            block(endpoint, **options)


def test_localhost_can_be_bound():
    with started(FrameSource("tcp://localhost:*")) as source:
        assert address(source).startswith("tcp://127.0.0.1:")
