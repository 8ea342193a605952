import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamblocks import FormatError, Frame
from streamblocks.formats.frames import END, MAX_FRAME_BYTES, MAX_NESTING, decode_frame, encode_frame
from streamblocks.formats.packing import MAX_MESSAGE_BYTES, MAX_VALUES, pack, unpack

GOOD = {"v": 1, "kind": "received", "seq": 7, "dtype": ">i2", "shape": [1, 2], "data": b"\x00\x01\x01\x00"}

plain_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(allow_nan=False)
    | st.text()
    | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text() | st.integers(0, 9), inner, max_size=3)
    ),
    max_leaves=6,
)
numeric_dtypes = (
    arrays.boolean_dtypes()
    | arrays.integer_dtypes()
    | arrays.unsigned_integer_dtypes()
    | arrays.floating_dtypes()
    | arrays.complex_number_dtypes()
)


def message(**changes):
    return msgpack.packb({**GOOD, **changes})


def nested(levels):
    return {"a": nested(levels - 1)} if levels else 0


def test_a_frame_is_the_documented_map():
    frame = Frame("channel", 3, np.array([1 + 2j], "<c8"), 5, {"user": "a"}, {"noise_var": 0.5})
    assert msgpack.unpackb(encode_frame(frame)) == {
        "v": 1,
        "kind": "channel",
        "seq": 3,
        "dtype": "<c8",
        "shape": [1],
        "data": bytes.fromhex("0000803f00000040"),
        "t_ns": 5,
        "tags": {"user": "a"},
        "metrics": {"noise_var": 0.5},
    }
    assert msgpack.unpackb(END) == {"v": 1, "kind": "end"}
    assert decode_frame(END) is None


def test_unknown_keys_nil_options_and_whole_floats_are_taken():
    frame = decode_frame(message(later=[1], t_ns=None, tags=None, seq=7.0, shape=[1.0, 2.0]))
    assert (frame.seq, frame.t_ns, frame.tags, frame.data.tolist()) == (7, None, {}, [[1, 256]])


@given(
    arrays.arrays(numeric_dtypes, arrays.array_shapes(min_dims=0, min_side=0)),
    st.dictionaries(st.text(), plain_values, max_size=3),
)
def test_any_frame_comes_back_writable_and_native(data, tags):
    frame = decode_frame(encode_frame(Frame("x", 1, data, tags=tags)))
    np.testing.assert_array_equal(frame.data, data)
    assert (frame.data.shape, frame.data.dtype) == (data.shape, data.dtype.newbyteorder("="))
    assert frame.data.flags.writeable
    assert frame.tags == tags


@pytest.mark.parametrize("view", [lambda x: x.real, lambda x: x.T, lambda x: x[::-1, ::2], lambda x: x[:0]])
def test_views_round_trip(view):
    data = view(np.arange(12).reshape(3, 4) * (1 + 2j))
    np.testing.assert_array_equal(decode_frame(encode_frame(Frame("x", 0, data))).data, data, strict=True)


def test_numpy_values_in_tags_become_plain():
    tags = {"n": np.int16(3), "x": np.float32(0.5), "ok": np.True_, "list": np.arange(2), "pair": (1, 2)}
    back = decode_frame(encode_frame(Frame("x", np.int64(1), np.zeros(1), tags=tags))).tags
    assert back == {"n": 3, "x": 0.5, "ok": True, "list": [0, 1], "pair": [1, 2]}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"", "cut short"),
        (b"hello", "not msgpack"),
        (message()[:-2], "cut short"),
        (message(data=bytes(2**15))[:-2], "cut short"),
        (msgpack.packb([1]), "must be a msgpack map"),
        (msgpack.packb({"v": 1, "kind": "received"}), "has no 'seq'"),
        (message(v=2), "version 2"),
        (message(kind=5), "kind must be text"),
        (message(seq=-1), "seq must be"),
        (message(seq=True), "seq must be"),
        (message(t_ns=2**63), "t_ns must be"),
        (message(dtype="O"), "dtype must be"),
        (message(dtype="(2,)i2"), "dtype must be"),
        (message(shape=[3]), "needs 6 bytes, but data has 4"),
        (message(shape=[-1, 2]), "each size in shape"),
        (message(shape=[2**40, 2**40]), "over the limit"),
        (message(shape=[0, 2**62, 2**62], data=b""), "too large"),
        (message(shape=[1] * 99), "at most 16"),
        (message(data="text"), "must be msgpack bin"),
        (message(tags=[1]), "tags must be a map"),
        (message(tags=nested(MAX_NESTING + 1)), "limit of 32 levels"),
        (message(tags={"a": msgpack.ExtType(1, b"")}), "not a plain value"),
        (message(tags={"a": msgpack.Timestamp(1)}), "extension types"),
        (message(metrics={"a": "b"}), "must be a number"),
        (b"\x91" * 5000 + b"\0", "nested too deeply"),
        (b"\x81\x90\x00", "as a key"),
        (b"\xdd" + (MAX_VALUES + 1).to_bytes(4, "big") + b"\x90" * 2**15, f"limit of {MAX_VALUES}"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_refused_with_its_cause(bad, cause):
    with pytest.raises(FormatError, match=cause):
        decode_frame(bad)


@pytest.mark.parametrize(
    "changes",
    [
        {"data": np.array([None])},
        {"kind": "end"},
        {"seq": -1},
        {"tags": {"a": 1j}},
        {"tags": {"a": 2**64}},
        {"tags": {(1, 2): 0}},
        {"tags": nested(MAX_NESTING + 1)},
    ],
)
def test_what_could_not_be_read_is_not_written(changes):
    with pytest.raises(FormatError):
        encode_frame(Frame("x", 0, np.zeros(1)).replace(**changes))


def test_frames_at_the_limits_pass_and_larger_ones_are_refused_with_both_sizes():
    data = np.zeros(MAX_FRAME_BYTES + 1, np.uint8)
    largest = Frame("x", 0, data[1:], tags=nested(MAX_NESTING))
    assert decode_frame(encode_frame(largest)).data.size == MAX_FRAME_BYTES
    with pytest.raises(FormatError, match=f"{MAX_FRAME_BYTES + 1} bytes .* {MAX_FRAME_BYTES} bytes"):
        encode_frame(Frame("x", 0, data))
    with pytest.raises(FormatError, match=f"{MAX_MESSAGE_BYTES + 1} bytes .* {MAX_MESSAGE_BYTES} bytes"):
        unpack(bytes(MAX_MESSAGE_BYTES + 1))


@given(plain_values)
def test_long_messages_unpack_like_short_ones(value):
    assert unpack(pack([value, bytes(2**15), value])) == [value, bytes(2**15), value]


@given(st.sampled_from([*GOOD, "t_ns", "tags", "metrics"]), plain_values)
def test_any_value_in_any_field_gives_a_frame_that_can_be_sent_on_or_a_format_error(key, value):
    try:
        frame = decode_frame(message(**{key: value}))
    except FormatError as error:
        assert str(error).isprintable()
    else:
        assert decode_frame(encode_frame(frame)).seq == frame.seq
