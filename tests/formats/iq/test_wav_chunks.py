"""WAV files whose chunks are many, or whose sizes are wrong."""

import struct
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st

from streamblocks.formats.iq import IqReader

PCM = np.random.default_rng(0).integers(-(2**11), 2**11, 600).astype("<i2") * 16
SAMPLES = (PCM / 2**15).view(complex)
DATA = PCM.tobytes()


def chunk(name, body, size=None):
    return struct.pack("<4sI", name, len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(*chunks, bits=16, width=2, rate=8000):
    fields = struct.pack("<HHIIHH", 1, 2, rate, rate * 2 * width, 2 * width, bits)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fields) + b"".join(chunks))


def read(tmp_path, content, name="x.wav"):
    (tmp_path / name).write_bytes(content)
    reader = IqReader(tmp_path / name)
    return np.hstack([piece.samples[0] for piece in reader.chunks(77)]), reader.problems


@given(st.lists(st.integers(0, len(DATA) // 2), max_size=8), st.binary(max_size=11))
def test_samples_may_be_cut_into_chunks_anywhere(tmp_path, cuts, stamp):
    edges = [0, *sorted(2 * cut for cut in cuts), len(DATA)]
    pieces = [chunk(b"time", stamp) + chunk(b"data", DATA[a:b]) for a, b in pairwise(edges)]
    samples, problems = read(tmp_path, wav(*pieces))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert not problems


@pytest.mark.parametrize(
    "content",
    [
        wav(chunk(b"data", DATA), chunk(b"LIST", b"INFOodd"), chunk(b"Mine", b"12")),
        wav(chunk(b"data", DATA)) + b"TAG" + b"x" * 125,
        wav(chunk(b"data", DATA)) + b"ID3\3\0" + b"x" * 300,
        wav(chunk(b"data", DATA)) + bytes(500),
        wav(chunk(b"data", DATA, size=0xFFFFFFFF)),
        wav(chunk(b"data", DATA[:400])) + wav(chunk(b"data", DATA[400:])),
        wav(chunk(b"data", DATA), bits=12),
        wav(
            chunk(b"data", np.pad(PCM.view("u1").reshape(-1, 2), [(0, 0), (1, 0)]).tobytes()),
            bits=20,
            width=3,
        ),
        wav(chunk(b"data", (PCM.astype("<i4") << 16).tobytes()), bits=24, width=4),
    ],
    ids=["chunks", "ID3v1", "ID3v2", "padding", "piped", "joined", "12 bits", "20 bits", "24 of 32 bits"],
)
@pytest.mark.parametrize("name", ["x.wav", "x.cf32"])
def test_sound_files_give_their_samples_and_no_warning(tmp_path, content, name):
    samples, problems = read(tmp_path, content, name)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert not problems


def test_scipy_reads_12_bits_alike(tmp_path):
    samples, _ = read(tmp_path, wav(chunk(b"data", DATA), bits=12))
    np.testing.assert_array_equal(
        samples.view("f4") * 2**15, scipy.io.wavfile.read(tmp_path / "x.wav")[1].ravel()
    )


@given(st.integers(0, len(DATA) // 4 - 1))
def test_a_stale_size_hides_no_samples(tmp_path, stated):
    samples, (problem,) = read(tmp_path, wav(chunk(b"data", DATA, size=4 * stated)))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert f"gives {4 * stated} bytes of samples, but 1200 are there" in problem


@given(st.integers(48, 1283))
def test_a_file_that_is_cut_anywhere_gives_only_true_samples(tmp_path, size):
    whole = wav(*(chunk(b"data", DATA[at : at + 400]) + chunk(b"kiwi", b"12345678") for at in (0, 400, 800)))
    samples, problems = read(tmp_path, whole[:size])
    held = sum(np.clip(size - start, 0, 400) for start in (44, 468, 892))
    np.testing.assert_array_equal(samples, SAMPLES[: held // 4])
    assert "cut short" in problems[0]


def test_a_size_that_wrapped_at_4_gib(tmp_path):
    with open(tmp_path / "x.wav", "wb") as file:
        file.write(wav(chunk(b"data", DATA)))
        file.seek(2**32, 1)  # sparse
        file.write(chunk(b"LIST", b"INFO"))
    reader = IqReader(tmp_path / "x.wav")
    (tmp_path / "x.wav").unlink()
    assert reader.samples == 2**30 + len(SAMPLES)
    assert "gives 1200 bytes" in reader.problems[0]


def test_a_joined_file_of_another_format_is_left_out(tmp_path):
    samples, (problem,) = read(tmp_path, wav(chunk(b"data", DATA)) + wav(chunk(b"data", DATA), rate=9000))
    assert (len(samples), "format changes" in problem) == (len(SAMPLES), True)


def test_memory_does_not_grow_with_the_chunks(tmp_path):
    def peak(count):
        (tmp_path / "x.wav").write_bytes(wav(*[chunk(b"data", DATA[:8])] * count))
        tracemalloc.start()
        assert sum(piece.samples.size for piece in IqReader(tmp_path / "x.wav").chunks(100)) == 2 * count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert 1.5 * peak(200) > peak(3000)
