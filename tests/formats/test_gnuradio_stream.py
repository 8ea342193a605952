import contextlib
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import FormatError
from streamblocks.formats.gnuradio_stream import Chunk, decode_chunk, encode_chunk

# From GNU Radio 3.10.5.1: items 1+2j and 3+4j, with the tag k=7 on the second.
HEADER = bytes.fromhex("f05f 01 0000000000000000 0100000000000000 0100000000000000 0200016b 0300000007 01")
ITEMS = bytes.fromhex("0000803f 00000040 00004040 00008040")


def test_a_captured_message_is_read_and_written():
    chunk = decode_chunk(HEADER + ITEMS, pass_tags=True)
    assert (chunk.samples.tolist(), chunk.first) == ([[1 + 2j, 3 + 4j]], 0)
    assert chunk.tags == [{"offset": 1, "key": "k", "value": 7}]
    assert encode_chunk(chunk, pass_tags=True) == HEADER + ITEMS
    assert encode_chunk(chunk) == ITEMS


def test_a_tag_outside_its_message_is_dropped():
    assert decode_chunk(HEADER + ITEMS[:8], pass_tags=True).tags == []


@pytest.mark.parametrize(
    ("message", "pass_tags", "cause"),
    [
        (HEADER + ITEMS, False, "the sender has Pass Tags on"),
        (ITEMS, True, "has no tag header"),
        (ITEMS[:12], False, "12 bytes of samples are not a whole number of 8-byte items"),
        (HEADER + ITEMS[:12], True, "12 bytes of samples"),
        (HEADER[:-3], True, "bad tag header.*cut short"),
        (b"\xf0\x5f\x02" + HEADER[3:], True, "version is 2"),
        (struct.pack("<HBQQ", 0x5FF0, 1, 2**64 - 1, 0), True, "out of range"),
        (struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**64 - 1), True, "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_error_names_its_real_cause(message, pass_tags, cause):
    with pytest.raises(FormatError, match=cause):
        decode_chunk(message, pass_tags=pass_tags)


def test_samples_that_start_like_a_header_are_samples():
    assert decode_chunk(b"\xf0\x5f\x01" + bytes(29)).size == 4


@given(
    st.integers(0, 2**60),
    st.integers(1, 3),
    st.lists(st.tuples(st.integers(0, 4), st.text(max_size=4), st.integers(-9, 9))),
)
def test_chunks_round_trip(first, vlen, labels):
    tags = [{"offset": first + offset, "key": key, "value": value} for offset, key, value in labels]
    samples = np.arange(5 * vlen).reshape(vlen, 5) * 1j
    back = decode_chunk(encode_chunk(Chunk(samples, first, tags), pass_tags=True), vlen=vlen, pass_tags=True)
    assert (back.samples.tolist(), back.first, back.tags) == (samples.tolist(), first, tags)


@given(st.integers(0, len(HEADER)), st.binary(max_size=40), st.booleans())
def test_any_bytes_give_samples_or_a_format_error(kept, rest, pass_tags):
    with contextlib.suppress(FormatError):
        assert decode_chunk(HEADER[:kept] + rest, pass_tags=pass_tags).samples.nbytes <= kept + len(rest)


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_the_parsers_survive_a_short_fuzzing_run():
    fuzzer = Path(__file__).parents[2] / "tools" / "fuzz_parsers.py"
    done = subprocess.run(
        [sys.executable, fuzzer, "--cases", "1000", "--huge-mib", "0"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
