import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import FormatError, InputError
from streamblocks.formats.packing import pack
from streamblocks.formats.pmt import (
    MAX_NESTING,
    MAX_VALUES,
    Dialect,
    decode_pdu,
    decode_pmt,
    encode_pdu,
    encode_pmt,
)
from streamblocks.formats.pmt_values import from_plain, to_plain

numbers = st.floats(allow_nan=False)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | numbers
    | st.complex_numbers(allow_nan=False)
    | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.dictionaries(st.text(max_size=3), inner, min_size=1, max_size=3)
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("version", "metadata", "vector"),
    [
        (None, "09 07 02000161 0300000001 06", "3f800000 40000000"),
        ("3.10.5", "09 07 02000161 0300000001 06", "3f800000 40000000"),
        ("3.10.4.0", "09 07 02000161 0300000001 06", "40000000 3f800000"),
        ("v3.9.0", "09 07 02000161 0300000001 06", "40000000 3f800000"),
        ("3.8.5", "09 07 02000161 0300000001 06", "3ff0000000000000 4000000000000000"),
        ("3.8.1.0-rc1", "07 07 02000161 0300000001 06", "3ff0000000000000 4000000000000000"),
    ],
)
def test_one_plus_2j_has_these_bytes_in_each_release(version, metadata, vector):
    fixed, dialect = bytes.fromhex(f"07 {metadata} 0a0a 00000001 0100 {vector}"), Dialect.of(version)
    sample = np.array([1 + 2j], np.complex64)
    assert encode_pdu({"a": 1}, sample, dialect) == fixed
    read_metadata, read_vector = decode_pdu(fixed, dialect)
    assert read_metadata == {"a": 1}
    np.testing.assert_array_equal(read_vector, sample, strict=True)


def test_a_version_that_does_not_settle_the_dialect_is_refused():
    with pytest.raises(InputError, match="three parts"):
        Dialect.of("3.10")


@given(values, st.sampled_from([None, "3.8.1"]))
def test_values_round_trip(value, version):
    dialect = Dialect.of(version)
    assert decode_pmt(encode_pmt(value, dialect), dialect) == value


@given(values)
def test_plain_forms_can_be_packed_and_survive_the_way_back(value):
    plain = to_plain(decode_pmt(encode_pmt(value)))
    assert pack(to_plain(decode_pmt(encode_pmt(from_plain("key", plain))))) == pack(plain)


@given(values, st.data())
def test_every_truncation_is_refused(value, data):
    whole = encode_pmt(value)
    with pytest.raises(FormatError):
        decode_pmt(whole[: data.draw(st.integers(0, len(whole) - 1))])


def test_long_lists_and_dicts_are_not_deep():
    assert decode_pmt(bytes.fromhex("07 00" * 5000 + "06")) == (True,) * 5000
    assert decode_pmt(bytes.fromhex("07 0300000001 0300000002")) == (1, 2)
    wide = {f"key{n}": n for n in range(5000)}
    assert decode_pmt(encode_pmt(wide)) == wide


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"hello".hex(), "byte 0 is 0x68"),
        ("00 00", "1 bytes follow"),
        ("0a0a 00000002 0100 3f800000 40000000", "needs 24 bytes, but there are 16"),
        ("0a0b ffffffff 0100", "over the limit"),
        ("0a80 00000000 0100", "unknown element type"),
        ("08 ffffffff" + "06" * MAX_VALUES, f"limit of {MAX_VALUES}"),
        ("08 00000001" * MAX_NESTING + "06", f"limit of {MAX_NESTING} levels"),
        ("07" * 5000, f"limit of {MAX_NESTING} levels"),
        ("09 06", "no key and value"),
        ("09 07 00 00 00", "does not end with nil"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_bytes_are_refused_with_their_cause(bad, cause):
    with pytest.raises(FormatError, match=cause):
        decode_pmt(bytes.fromhex(bad))


@pytest.mark.parametrize(
    "value", ["a" * 1025, 2**64, {1, 2}, np.zeros(1, np.float16)], ids=lambda value: type(value).__name__
)
def test_what_gnu_radio_could_not_read_is_not_written(value):
    with pytest.raises(FormatError):
        encode_pmt(value)
