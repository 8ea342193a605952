import struct
import tracemalloc
import wave

import numpy as np
import pytest
import scipy.io.wavfile

from streamblocks.errors import InputError
from streamblocks.formats.iq import IqReader, IqWriter
from streamblocks.formats.iq.raw import raw_type
from streamblocks.formats.iq.wav import wav_header

SAMPLES = np.array([[0.5 - 1j, 0.25j]])
STORED = {
    "cf32 fc32 cfile CF32": struct.pack("<4f", 0.5, -1, 0, 0.25),
    "cs32 sc32": struct.pack("<4i", 2**30, -(2**31), 0, 2**29),
    "cs16 sc16 c16 complex32s": struct.pack("<4h", 16384, -32768, 0, 8192),
    "cs8 sc8 c8 complex16s": struct.pack("4b", 64, -128, 0, 32),
    "cu16 complex32u": struct.pack("<4H", 49152, 0, 32768, 40960),
    "cu8 uc8 complex16u": bytes([192, 0, 128, 160]),
}


def read(path, **options):
    return np.hstack([chunk.samples for chunk in IqReader(path, **options).chunks()])


@pytest.mark.parametrize("endings", STORED)
def test_raw_files_in_both_directions(tmp_path, endings):
    for ending in endings.split():
        with IqWriter(tmp_path / f"x.{ending}") as writer:
            writer.write(SAMPLES)
        assert (tmp_path / f"x.{ending}").read_bytes() == STORED[endings]
        np.testing.assert_array_equal(read(tmp_path / f"x.{ending}"), SAMPLES)


def test_integers_clip_and_do_not_wrap(tmp_path):
    with IqWriter(tmp_path / "x.cs8") as writer:
        writer.write(np.array([[3 - 3j, 0.5]]))
    assert (np.fromfile(tmp_path / "x.cs8", "i1").tolist(), writer.clipped) == ([127, -128, 64, 0], 2)


def test_a_name_that_does_not_tell_needs_the_format(tmp_path):
    (tmp_path / "x.bin").write_bytes(STORED["cs16 sc16 c16 complex32s"] + b"?")
    with pytest.raises(InputError, match="set --sample-format"):
        IqReader(tmp_path / "x.bin")
    np.testing.assert_array_equal(read(tmp_path / "x.bin", sample_format="cs16", channels=2), SAMPLES.T)
    assert "last 1 bytes" in IqReader(tmp_path / "x.bin", sample_format="cs16").problems[0]


def test_files_stack_as_antennas(tmp_path):
    SAMPLES.astype("<c8").tofile(tmp_path / "gqrx_20200101_120000_433000000_250000_fc.raw")
    (tmp_path / "z.cu8").write_bytes(bytes([128] * 6))
    reader = IqReader(sorted(tmp_path.iterdir()))
    np.testing.assert_array_equal(next(reader.chunks()).samples, [SAMPLES[0], [0, 0]])
    assert reader.sample_rate == 250_000
    assert "1 samples longer" in reader.problems[0]


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0)]
)
def test_wav_as_scipy_writes_it(tmp_path, dtype, scale, zero):
    scipy.io.wavfile.write(
        tmp_path / "x.WAV", 8000, (SAMPLES.view(float).reshape(2, 2) * scale + zero).astype(dtype)
    )
    np.testing.assert_array_equal(read(tmp_path / "x.WAV"), SAMPLES)


def write_pcm24(path, channels):
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, 3, 8000, 0, "NONE", ""))
        file.writeframes(bytes.fromhex("000040 000080 000000 000020"))


def test_wav_with_24_bits_or_one_channel(tmp_path):
    write_pcm24(tmp_path / "x.wav", 2)
    np.testing.assert_array_equal(read(tmp_path / "x.wav"), SAMPLES)
    write_pcm24(tmp_path / "x.wav", 1)
    with pytest.raises(InputError, match="a pair of WAV channels"):
        IqReader(tmp_path / "x.wav")


@pytest.mark.parametrize(("sample_format", "scale"), [(None, 1), ("cs16", 2**15)])
def test_scipy_reads_our_wav(tmp_path, sample_format, scale):
    with IqWriter(tmp_path / "x.wav", sample_format=sample_format, sample_rate=1e6) as writer:
        writer.write(SAMPLES[:, :1])
        writer.write(SAMPLES[:, 1:])
    rate, values = scipy.io.wavfile.read(tmp_path / "x.wav")
    assert (rate, (values / scale).tolist()) == (1_000_000, [[0.5, -1], [0, 0.25]])


def test_wav_over_4_gib(tmp_path):
    with open(tmp_path / "x.wav", "wb") as file:
        file.write(wav_header(raw_type(tmp_path, "cf32"), 1, 1e6, 2**33))
        file.truncate(file.tell() + 2**33)  # sparse
    assert IqReader(tmp_path / "x.wav").samples == 2**30
    assert scipy.io.wavfile.read(tmp_path / "x.wav", mmap=True)[1].shape == (2**30, 2)
    (tmp_path / "x.wav").unlink()


@pytest.mark.parametrize("name", ["x.cs16", "x.wav", "x.sigmf"])
def test_memory_does_not_grow_with_the_file(tmp_path, name):
    def peak(pieces):
        tracemalloc.start()
        with IqWriter(tmp_path / name) as writer:
            for _ in range(pieces):
                writer.write(np.zeros((1, 2**16), np.complex64))
        assert sum(1 for _ in IqReader(tmp_path / name).chunks()) == pieces
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert 1.2 * peak(3) > peak(30)
