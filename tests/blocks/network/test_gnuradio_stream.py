"""The stream bridges against real GNU Radio, and against stand-ins where a fault is needed."""

import struct
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import FormatError, Frame, InputError
from streamblocks.blocks import GnuRadioSink, GnuRadioSource
from streamblocks.blocks.network.alignment import StreamBuffer, take_aligned
from streamblocks.formats.gnuradio_stream import Chunk
from tests.blocks.network.peers import ANY_PORT, TIMEOUT, address, feeding, frames_of, started

COUNT = 20_000
RAMP = (np.arange(COUNT) * (1 + 2j)).astype(np.complex64)
TAGS = [
    {"offset": 0, "key": "rx_time", "value": [1_700_000_000, 0.25]},
    {"offset": 6, "key": "rx_freq", "value": 2.8e10},
    {"offset": 7, "key": "taps", "value": {"real": [1.0], "imag": [2.0]}},
    {"offset": 4096, "key": "note", "value": {"who": "me", "ok": True}},
    {"offset": COUNT - 1, "key": "packet_len", "value": 12},
]
PMT_TAGS = f"""[
    tag(0, "rx_time", pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25))),
    tag(6, "rx_freq", pmt.from_double(2.8e10)),
    tag(7, "taps", pmt.init_c32vector(1, [1 + 2j])),
    tag(4096, "note", pmt.to_pmt(dict(who="me", ok=True))),
    tag({COUNT - 1}, "packet_len", pmt.from_long(12))]""".replace("\n", "")
SINKS = {"push-pull": "push", "pub-sub": "pub", "req-rep": "rep"}
SOURCES = {"push-pull": "pull", "pub-sub": "sub", "req-rep": "req"}
SETTINGS = [
    (pattern, pass_tags, key)
    for pattern, key in [("push-pull", ""), ("pub-sub", ""), ("pub-sub", "rx0"), ("req-rep", "")]
    for pass_tags in (False, True)
]


def samples_and_tags(frames):
    frames = list(frames)
    tags = [tag for frame in frames for tag in frame.tags.get("stream", [])]
    for frame in frames:
        first = frame.tags.get("first_sample")
        assert all(
            first <= tag["offset"] < first + frame.data.shape[1] for tag in frame.tags.get("stream", [])
        )
    return np.concatenate([frame.data for frame in frames], axis=1), tags


def tagged(first, samples):
    return struct.pack("<HBQQ", 0x5FF0, 1, first, 0) + samples.tobytes()


def keyed(key):
    return {"key": key} if key else {}


def gnuradio_sender(radio, pattern="push-pull", pass_tags=False, key="", vlen=1, count=COUNT):
    """A flowgraph that is ready to send the ramp on `graph.start()`."""
    return radio(f"""
        graph = gr.top_block()
        sink = zeromq.{SINKS[pattern]}_sink(ITEM, {vlen}, ANY_PORT, 5, {pass_tags}, 0, **{keyed(key)})
        graph.connect(blocks.vector_source_c(np.arange({count}) * (1 + 2j), False, {vlen}, {PMT_TAGS}), sink)
        answer = sink.last_endpoint()
    """)


@pytest.fixture
def stopped(radio):
    yield radio
    radio("graph.stop(); graph.wait(); graph = sink = source = None")


@pytest.mark.parametrize(("pattern", "pass_tags", "key"), SETTINGS)
def test_samples_and_tags_come_from_gnu_radio(stopped, pattern, pass_tags, key):
    radio, repeat = stopped, pattern == "pub-sub"
    endpoint = gnuradio_sender(radio, pattern, pass_tags, key)
    if repeat:
        # A PUB socket tells nobody when it has a subscriber, so it repeats itself until one has heard it all.
        radio(f"""
            graph = gr.top_block()
            ramp = blocks.vector_source_c(np.arange({COUNT}) * (1 + 2j), True, 1, {PMT_TAGS})
            graph.connect(ramp, blocks.throttle(ITEM, 2e6), sink)
        """)
    wanted = 2 * COUNT if repeat else COUNT
    with started(
        GnuRadioSource(endpoint, pattern=pattern, pass_tags=pass_tags, key=key, samples=wanted)
    ) as source:
        radio("graph.start()")
        frames = list(frames_of(source))
    samples, tags = samples_and_tags(frames)
    skipped = int(np.argmax(samples[0] == 0))
    np.testing.assert_array_equal(samples[:, skipped : skipped + COUNT], [RAMP], strict=True)
    start = frames[0].tags.get("first_sample", 0) + skipped
    tags = [{**tag, "offset": tag["offset"] - start} for tag in tags if 0 <= tag["offset"] - start < COUNT]
    assert tags == (TAGS if pass_tags else [])
    assert source.summary().get("gaps", 0) == 0


def received_by_gnuradio(
    radio, endpoint, count, pattern="push-pull", pass_tags=False, key="", vlen=1, check="None"
):
    real, imag, checked = radio(f"""
        graph, sink = gr.top_block(), blocks.vector_sink_c({vlen})
        make = zeromq.{SOURCES[pattern]}_source
        source = make(ITEM, {vlen}, {endpoint!r}, 5, {pass_tags}, **{keyed(key)})
        graph.connect(source, sink)
        graph.start()
        wait_for(lambda: sink.nitems_read(0) >= {count})
        answer = np.real(sink.data()).tolist(), np.imag(sink.data()).tolist(), {check}
    """)
    return np.array(real) + 1j * np.array(imag), checked


@pytest.mark.parametrize(("pattern", "pass_tags", "key"), SETTINGS)
def test_samples_and_tags_go_to_gnu_radio(stopped, pattern, pass_tags, key):
    frames = [
        Frame("iq", seq, RAMP[None, start:stop], tags={"stream": TAGS})
        for seq, (start, stop) in enumerate([(0, 7), (7, 7), (7, COUNT)])
    ]
    facts = "[(t.offset, str(t.key), pmt.serialize_str(t.value).hex()) for t in tags]"
    both = f"[{facts} for tags in (sink.tags(), {PMT_TAGS})]"
    sink = GnuRadioSink(ANY_PORT, pattern=pattern, pass_tags=pass_tags, key=key)
    with feeding(sink, frames):
        samples, (tags, expected) = received_by_gnuradio(
            stopped, address(sink), COUNT, pattern, pass_tags, key, check=both
        )
    np.testing.assert_array_equal(samples, RAMP)
    assert tags == (expected if pass_tags else [])


def test_a_vector_stream_is_one_antenna_an_element(stopped):
    with started(GnuRadioSource(gnuradio_sender(stopped, vlen=4), vlen=4, samples=COUNT // 4)) as source:
        stopped("graph.start()")
        samples, _ = samples_and_tags(frames_of(source))
    np.testing.assert_array_equal(samples, RAMP.reshape(-1, 4).T)
    sink = GnuRadioSink(ANY_PORT)
    with feeding(sink, [Frame("iq", 0, samples)]):
        np.testing.assert_array_equal(
            received_by_gnuradio(stopped, address(sink), COUNT // 4, vlen=4)[0], RAMP
        )


def test_estimates_reach_gnu_radio_as_tagged_vectors(stopped):
    channels = RAMP[:48].reshape(3, 2, 8).astype(np.complex128)
    frames = [Frame("channel", 10 + n, data, metrics={"noise_var": n / 2}) for n, data in enumerate(channels)]
    listed = "sorted((t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags())"
    sink = GnuRadioSink(ANY_PORT, pass_tags=True)
    with feeding(sink, frames):
        samples, tags = received_by_gnuradio(stopped, address(sink), 6, pass_tags=True, vlen=8, check=listed)
    np.testing.assert_array_equal(samples, channels.ravel())
    assert tags == [tag for n in range(3) for tag in ([2 * n, "noise_var", n / 2], [2 * n, "seq", 10 + n])]


@pytest.mark.parametrize(
    ("theirs", "ours", "cause"),
    [
        ({"pass_tags": True}, {}, "the sender has Pass Tags on"),
        ({}, {"pass_tags": True}, "has no tag header"),
        ({"count": 3}, {"vlen": 2}, "24 bytes .* 16-byte items.* vector length 2"),
    ],
)
def test_a_setting_that_differs_from_gnu_radios_is_named(stopped, theirs, ours, cause):
    with started(GnuRadioSource(gnuradio_sender(stopped, **theirs), **ours)) as source:
        stopped("graph.start()")
        with pytest.raises(FormatError, match=cause):
            next(frames_of(source))


def test_a_missing_key_is_named_and_other_keys_are_left_out(peer):
    publisher = peer(zmq.XPUB)
    with started(GnuRadioSource(address(publisher), pattern="pub-sub", key="rx")) as source:
        publisher.recv()
        publisher.send_multipart([b"rx1", RAMP[:5].tobytes()])
        publisher.send_multipart([b"rx", RAMP[5:7].tobytes()])
        np.testing.assert_array_equal(next(frames_of(source)).data, [RAMP[5:7]])
    with started(GnuRadioSource(address(publisher), pattern="pub-sub")) as source:
        while publisher.recv() != b"\x01":
            pass
        publisher.send_multipart([b"rx", RAMP[:5].tobytes()])
        with pytest.raises(FormatError, match="the sender has the key 'rx'"):
            next(frames_of(source))


@pytest.mark.parametrize("step", [1, 7, 4096])
def test_tags_stay_on_their_samples_however_the_stream_is_cut(step):
    count = min(COUNT, 300 * step)
    frames = [
        Frame("iq", seq, RAMP[None, start : min(start + step, count)], tags={"stream": TAGS})
        for seq, start in enumerate(range(0, count, step))
    ]
    sink = GnuRadioSink(ANY_PORT, pass_tags=True)
    with (
        feeding(sink, frames),
        started(GnuRadioSource(address(sink), pass_tags=True, samples=count)) as source,
    ):
        samples, tags = samples_and_tags(frames_of(source))
    np.testing.assert_array_equal(samples, [RAMP[:count]])
    assert tags == [tag for tag in TAGS if tag["offset"] < count]


def test_gaps_and_restarts_are_counted_and_end_a_frame(peer):
    sender = peer(zmq.PUSH)
    with started(GnuRadioSource(address(sender), pass_tags=True, samples=30)) as source:
        for first in (500, 530, 0):
            sender.send(tagged(first, RAMP[first : first + 10]))
        frames = list(frames_of(source))
    assert [(frame.tags["first_sample"], frame.data[0, 0].real) for frame in frames] == [
        (n, n) for n in (500, 530, 0)
    ]
    assert (source.summary()["gaps"], source.summary()["lost_samples"]) == (2, 20)


def test_a_pause_ends_the_stream_when_a_timeout_is_set(peer):
    sender = peer(zmq.PUSH)
    with started(GnuRadioSource(address(sender), timeout=0.05)) as source:
        sender.send_multipart([RAMP[:3].tobytes(), RAMP[3:5].tobytes()])
        np.testing.assert_array_equal(samples_and_tags(frames_of(source))[0], [RAMP[:5]])


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 9), st.booleans()), max_size=12), min_size=1, max_size=3),
    st.integers(1, 20),
)
def test_antennas_line_up_whatever_each_one_lost(cuts, most):
    buffers, kept = [StreamBuffer() for _ in cuts], []
    for buffer, pieces in zip(buffers, cuts, strict=True):
        first, indices = 0, set()
        for size, lost in pieces:
            if not lost:
                tags = [{"offset": n, "key": "n", "value": n} for n in range(first, first + size)]
                buffer.add(Chunk(RAMP[None, first : first + size], first, tags))
                indices.update(range(first, first + size))
            first += size
        kept.append(indices)
    seen = []
    while chunk := take_aligned(buffers, most):
        indices = list(range(chunk.first, chunk.first + chunk.size))
        np.testing.assert_array_equal(chunk.samples, [RAMP[indices]] * len(buffers))
        assert [tag["offset"] for tag in chunk.tags] == indices
        seen += indices
    assert seen == sorted(set.intersection(*kept))


@pytest.mark.parametrize("pattern", ["push-pull", "req-rep"])
def test_each_antenna_has_an_endpoint(pattern):
    data = np.random.default_rng(1).standard_normal((2, 300_000), np.float32).astype(np.complex64)
    sink = GnuRadioSink([ANY_PORT, ANY_PORT], pattern=pattern)
    with feeding(sink, [Frame("iq", 0, data)]):
        source = GnuRadioSource(address(sink).split(","), pattern=pattern, samples=data.shape[1])
        with started(source):
            np.testing.assert_array_equal(samples_and_tags(frames_of(source))[0], data)


def test_frames_that_do_not_fit_the_stream_are_refused():
    with (
        started(GnuRadioSink([ANY_PORT] * 2, lossy=True)) as sink,
        pytest.raises(InputError, match="3 antennas"),
    ):
        sink.process(Frame("iq", 0, np.ones((3, 5))))
    with started(GnuRadioSink(ANY_PORT, lossy=True)) as sink:
        sink.process(Frame("iq", 0, np.ones((3, 5))))
        with pytest.raises(InputError, match="from 3 to 2"):
            sink.process(Frame("iq", 1, np.ones((2, 5))))
    assert sink.summary()["dropped"] == 1
    with pytest.raises(InputError, match="needs the pattern pub-sub"):
        GnuRadioSource("ipc://unused", key="a")
    with pytest.raises(InputError, match="an endpoint of its own"):
        GnuRadioSource(["ipc://unused"] * 2)


@pytest.mark.parametrize("request_byte", [b"\xff", b"\x00"], ids=["srsRAN 4G", "srsRAN Project"])
def test_a_stand_in_for_srsran_gets_back_exactly_what_it_sent(peer, request_byte):
    """It answers any request with a length of its own, and asks with one byte, both at once."""
    data = np.tile(RAMP, 40)
    transmit = peer(zmq.REP)

    def serve():
        for piece in np.split(data, [23_040, 23_041, 760_000]):
            transmit.recv()
            transmit.send(piece.tobytes())

    source = GnuRadioSource(address(transmit), pattern="req-rep", samples=data.size)
    sink = GnuRadioSink(ANY_PORT, pattern="req-rep")
    with started(source), feeding(sink, frames_of(source)), ThreadPoolExecutor(1) as pool:
        served, receive, replies = pool.submit(serve), peer(zmq.REQ, address(sink)), []
        while sum(map(len, replies)) < data.nbytes:
            receive.send(request_byte)
            replies.append(receive.recv())
        served.result(TIMEOUT)
    assert b"".join(replies) == data.tobytes()
    assert 0 < min(map(len, replies)) <= max(map(len, replies)) <= 614_400 * 8


def test_the_source_asks_again_when_its_peer_restarts_during_a_request(ipc):
    def serve_once(samples):
        with zmq.Context() as context, context.socket(zmq.REP) as transmit:
            transmit.rcvtimeo = TIMEOUT * 1000
            transmit.bind(ipc())
            transmit.recv()
            transmit.send(samples.tobytes())
            transmit.recv()

    with started(GnuRadioSource(ipc(), pattern="req-rep")) as source, ThreadPoolExecutor(1) as pool:
        runs = [pool.submit(serve_once, RAMP[start : start + 5]) for start in (0, 5)]
        samples, _ = samples_and_tags(islice(frames_of(source), 2))
        for run in runs:
            run.result(TIMEOUT)
    np.testing.assert_array_equal(samples, [RAMP[:10]])
    assert source.summary()["reconnects"] == 1


def test_the_sink_keeps_its_samples_when_its_peer_restarts_during_a_request(peer, ipc):
    with started(GnuRadioSink(ipc(), pattern="req-rep")) as sink, ThreadPoolExecutor(1) as pool:
        with zmq.Context() as context, context.socket(zmq.REQ) as gone:
            gone.connect(ipc())
            gone.send(b"\xff")
            assert sink._outlets[0].socket.poll(TIMEOUT * 1000)
        asker = peer(zmq.REQ, ipc())
        asker.send(struct.pack("<I", 0))
        outlet = sink._outlets[0]
        while outlet.handshakes < 2 or len(outlet.connections) > 1:
            assert outlet.events.poll(TIMEOUT * 1000)
            outlet.watch()
        fed = pool.submit(sink.process, Frame("iq", 0, RAMP[None, :10]))
        replies = [asker.recv()]
        for count in (4, 100):
            asker.send(struct.pack("<I", count))
            replies.append(asker.recv())
        fed.result(TIMEOUT)
    assert replies == [b"", RAMP[:4].tobytes(), RAMP[4:10].tobytes()]


@pytest.mark.parametrize(("vlen", "pass_tags"), [(1, False), (2, True)], ids=["interleaved", "pairs"])
def test_shorts_from_gnu_radio(radio, vlen, pass_tags):
    endpoint = radio(f"""
        graph, sink = gr.top_block(), zeromq.push_sink(2, {vlen}, ANY_PORT, 100, {pass_tags})
        graph.connect(blocks.vector_source_s(list(range(-9000, 9000)), False, {vlen}), sink)
        graph.start({333 if vlen == 1 else 1000})  # an odd count cuts between I and Q
        answer = sink.last_endpoint()
    """)
    with started(GnuRadioSource(endpoint, pass_tags=pass_tags, samples=9000, sample_format="cs16")) as source:
        samples, _ = samples_and_tags(frames_of(source))
    radio("graph.stop(); graph.wait()")
    np.testing.assert_array_equal(samples[0].view(np.float32) * 2**15, np.arange(-9000, 9000))


def test_the_sink_sends_the_sample_format_and_counts_what_it_clips(peer):
    sink = GnuRadioSink(ANY_PORT, sample_format="cs8")
    with feeding(sink, [Frame("iq", 0, np.array([[0.5 - 0.25j, 3j]]))]):
        assert np.frombuffer(peer(zmq.PULL, address(sink)).recv(), np.int8).tolist() == [64, -32, 0, 127]
    assert sink.summary()["clipped"] == 1


def test_a_peer_whose_request_went_to_an_earlier_sender_is_told_to_restart(peer, ipc, monkeypatch, caplog):
    monkeypatch.setattr("streamblocks.blocks.network.socket_sink._HINT_SECONDS", 0.02)
    with zmq.Context() as context, context.socket(zmq.REP) as earlier:
        earlier.rcvtimeo = TIMEOUT * 1000
        earlier.bind(ipc())
        peer(zmq.REQ, ipc()).send(b"\0")
        earlier.recv()
    deadline = time.monotonic() + TIMEOUT
    with feeding(sink := GnuRadioSink(ipc(), pattern="req-rep"), [Frame("iq", 0, RAMP[np.newaxis])], False):
        while "connected but not asking" not in caplog.text:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        sink.stopping = True


def test_a_sender_that_stalls_after_its_first_samples_gets_a_hint(peer, monkeypatch, caplog):
    monkeypatch.setattr("streamblocks.blocks.network.gnuradio_source._HINT_SECONDS", 0.02)
    base_station = peer(zmq.REP)
    with (
        started(GnuRadioSource(address(base_station), pattern="req-rep")) as source,
        ThreadPoolExecutor(1) as pool,
    ):
        pool.submit(lambda: (base_station.recv(), base_station.send(RAMP[:100])))
        (frame,) = frames_of(source, until=lambda: "leave its rx_port out" in caplog.text)
    assert frame.data.shape == (1, 100)
