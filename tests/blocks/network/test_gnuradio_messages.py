import numpy as np
import pytest
import zmq

from streamblocks import Frame, InputError
from streamblocks.blocks import GnuRadioMessageSink, GnuRadioMessageSource
from streamblocks.formats.pmt import decode_pmt, encode_pmt
from tests.blocks.network.peers import ANY_PORT, address, feeding, frames_of, started

BLOCKS = {"push-pull": ("push", "pull"), "pub-sub": ("pub", "sub"), "req-rep": ("rep", "req")}
ONE_PLUS_2J = bytes.fromhex("07 06 0a0a 00000001 0100 3f800000 40000000")


@pytest.fixture
def stopped(radio):
    yield radio
    radio("graph.stop(); graph.wait(); graph = sink = source = None")


@pytest.mark.parametrize("pattern", BLOCKS)
def test_pdus_come_from_gnu_radio(stopped, pattern):
    endpoint = stopped(f"""
        graph, sink = gr.top_block(), zeromq.{BLOCKS[pattern][0]}_msg_sink(ANY_PORT, 5)
        metadata = pmt.to_pmt(dict(user="me", gain=0.5, seq=41))
        when = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.5))
        metadata = pmt.dict_add(metadata, pmt.intern("rx_time"), when)
        pdu = pmt.cons(metadata, pmt.init_c32vector(4, [1 + 2j, 3, 4j, -5]))
        # PUB loses what it sends too early, so it repeats. The others cannot stop with a message unsent.
        if {pattern == "pub-sub"}:
            source = blocks.message_strobe(pdu, 10)
            graph.msg_connect(source, "strobe", sink, "in")
        else:
            source = gr.basic_block("three", None, None)
            source.message_port_register_out(pmt.intern("out"))
            graph.msg_connect(source, "out", sink, "in")
        graph.start()
        for _ in range({0 if pattern == "pub-sub" else 3}):
            source.message_port_pub(pmt.intern("out"), pdu)
        answer = sink.last_endpoint()
    """)
    with started(
        GnuRadioMessageSource(endpoint, kind="received", shape=("Nr", 2), pattern=pattern, count=3)
    ) as source:
        frames = list(frames_of(source))
    assert len(frames) == 3
    for frame in frames:
        np.testing.assert_array_equal(
            frame.data, np.array([[1 + 2j, 3], [4j, -5]], np.complex64), strict=True
        )
        assert (frame.kind, frame.seq, frame.tags) == (
            "received",
            41,
            {"user": "me", "gain": 0.5, "rx_time": [7, 0.5]},
        )


@pytest.mark.parametrize("pattern", BLOCKS)
def test_pdus_go_to_gnu_radio(stopped, pattern):
    frames = [
        Frame("channel", n, np.array([[1 + 2j, n]]), 2**60, {"user": "me"}, {"noise_var": 0.5})
        for n in range(3)
    ]
    sink = GnuRadioMessageSink(ANY_PORT, pattern=pattern)
    with feeding(sink, frames):
        received = stopped(f"""
            graph, sink = gr.top_block(), blocks.message_debug()
            source = zeromq.{BLOCKS[pattern][1]}_msg_source({address(sink)!r}, 5)
            graph.msg_connect(source, "out", sink, "store")
            graph.start()
            wait_for(lambda: sink.num_messages() == 3)
            pdus = [sink.get_message(n) for n in range(3)]
            answer = [
                (pmt.is_pdu(p), pmt.to_python(pmt.car(p)), str(pmt.c32vector_elements(pmt.cdr(p))))
                for p in pdus
            ]
        """)
    metadata = {"user": "me", "noise_var": 0.5, "kind": "channel", "shape": [1, 2], "t_ns": 2**60}
    assert received == [[True, {**metadata, "seq": n}, str([1 + 2j, n + 0j])] for n in range(3)]


def test_other_messages_are_skipped_with_their_cause(peer, caplog):
    bad = {
        "not a PMT": b"hello",
        "cut short": ONE_PLUS_2J[:-1],
        "not a PDU": bytes.fromhex("02 0002 6162"),
        "2 values does not fit": bytes.fromhex("07 06 0a00 00000002 0100 0102"),
        "NaN": ONE_PLUS_2J[:-4] + bytes.fromhex("7fc00000"),
    }
    sender = peer(zmq.PUSH)
    with started(GnuRadioMessageSource(address(sender), shape=(1, 1), version="3.10.1.1", count=2)) as source:
        for message in (*bad.values(), ONE_PLUS_2J, ONE_PLUS_2J[2:]):
            sender.send(message)
        assert [(frame.seq, frame.data.item()) for frame in frames_of(source)] == [(0, 2 + 1j), (1, 2 + 1j)]
    assert source.summary()["bad_frames"] == len(bad)
    for cause, logged in zip(bad, caplog.messages, strict=True):
        assert cause in logged


def test_a_shape_that_does_not_settle_the_folding_is_refused():
    with pytest.raises(InputError, match="at most one open"):
        GnuRadioMessageSource("ipc://unused", shape=(None, "L"))


def test_every_pmt_type_matches_gnu_radios_own_bytes(radio):
    values = {
        "pmt.PMT_T": True,
        "pmt.PMT_NIL": None,
        "pmt.intern('é')": "é",
        "pmt.from_long(-2)": -2,
        "pmt.from_long(2**31)": 2**31,
        "pmt.from_uint64(5)": np.uint64(5),
        "pmt.from_double(0.1)": 0.1,
        "pmt.from_complex(1 + 2j)": 1 + 2j,
        "pmt.to_pmt([1, 'a', (2, 0.5)])": [1, "a", (2, 0.5)],
        "pmt.to_pmt(dict(a=1, b=dict(c=None), d=dict(e=2, f=3)))": {
            "a": 1,
            "b": {"c": None},
            "d": {"e": 2, "f": 3},
        },
    }
    names = {
        "u8": "u1",
        "s8": "i1",
        "u16": "u2",
        "s16": "i2",
        "u32": "u4",
        "s32": "i4",
        "u64": "u8",
        "s64": "i8",
    }
    for name, dtype in {**names, "f32": "f4", "f64": "f8"}.items():
        values[f"pmt.init_{name}vector(2, [1, 100])"] = np.array([1, 100], dtype)
    for name, dtype in {"c32": "c8", "c64": "c16"}.items():
        values[f"pmt.init_{name}vector(1, [1 + 2j])"] = np.array([1 + 2j], dtype)
    theirs = radio(f"answer = [pmt.serialize_str(value).hex() for value in ({', '.join(values)})]")
    for value, serialised in zip(values.values(), theirs, strict=True):
        assert encode_pmt(value).hex() == serialised
        assert repr(decode_pmt(bytes.fromhex(serialised))) == repr(value)
