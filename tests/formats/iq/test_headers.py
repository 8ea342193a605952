"""IQ behind a header: array files, and the files of GNU Radio's File Meta Sink."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks.errors import InputError
from streamblocks.formats.arrays import write_array
from streamblocks.formats.iq import IqReader
from streamblocks.formats.pmt import Dialect, encode_pmt
from tests.gnuradio import gnuradio  # noqa: F401

LEVELS = np.random.default_rng(0).integers(-(2**15), 2**15, (3, 400, 2)).astype(np.int16)
SAMPLES = (LEVELS / 2**15).view(complex)[..., 0]


def read(path, **options):
    reader = IqReader(path, **options)
    chunks = list(reader.chunks(33))
    tags = [(tag["offset"], tag["key"], tag["value"]) for chunk in chunks for tag in chunk.tags]
    return np.hstack([chunk.samples for chunk in chunks]), tags, reader.problems


@pytest.mark.parametrize(
    ("stored", "options", "antennas"),
    [
        (SAMPLES[0], {}, 1),
        (SAMPLES.astype(">c8"), {}, 3),
        (SAMPLES.T, {}, 3),
        (np.ascontiguousarray(SAMPLES[:2].T), {}, 2),
        (SAMPLES[:1, :, None], {}, 1),
        (LEVELS, {}, 3),
        (LEVELS[0].T / 2**15, {}, 1),
        (LEVELS[0].ravel(), {"sample_format": "cs16"}, 1),
        (LEVELS.swapaxes(0, 1).ravel(), {"sample_format": "cs16", "channels": 3}, 3),
    ],
)
@pytest.mark.parametrize("name", ["x.npy", "x.cf32"])
def test_npy_is_read_by_its_header(tmp_path, stored, options, antennas, name):
    with open(tmp_path / name, "wb") as file:
        np.save(file, stored)
    samples, _, problems = read(tmp_path / name, **options)
    np.testing.assert_array_equal(samples, SAMPLES[:antennas])
    assert not problems


@pytest.mark.parametrize("ending", ["npz", "mat", "h5", "csv"])
def test_other_array_files(tmp_path, ending):
    write_array(tmp_path / f"x.{ending}", SAMPLES.T)
    np.testing.assert_array_equal(read(tmp_path / f"x.{ending}")[0], SAMPLES)


def test_64_bit_integers_are_not_scaled(tmp_path):
    np.save(tmp_path / "x.npy", LEVELS.astype(np.int64))
    np.testing.assert_array_equal(read(tmp_path / "x.npy")[0], SAMPLES * 2**15)


def test_a_long_npy_is_read_in_pieces(tmp_path):
    samples = np.arange(2 * 150_001, dtype=np.complex64).reshape(2, -1)
    np.save(tmp_path / "x.npy", samples)
    np.testing.assert_array_equal(
        np.hstack([c.samples for c in IqReader(tmp_path / "x.npy").chunks()]), samples
    )


def test_an_array_that_reads_two_ways_names_the_choice(tmp_path):
    np.save(tmp_path / "x.npy", SAMPLES[:, :20])
    assert "as 3 antennas and 20 samples; --vlen" in read(tmp_path / "x.npy")[2][0]
    samples, _, problems = read(tmp_path / "x.npy", channels=20)
    assert (samples.shape, problems) == ((20, 3), [])
    assert "--sample-format cs8 is ignored" in read(tmp_path / "x.npy", sample_format="cs8")[2][-1]


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (LEVELS.ravel(), "add --sample-format cs16"),
        (SAMPLES.real, "save it as complex"),
        (LEVELS[:2], "two axes that may hold I and Q"),
        (SAMPLES.reshape(3, 4, -1), "too many axes"),
        (SAMPLES[:0], "no stream of samples"),
    ],
)
def test_arrays_that_are_no_iq(tmp_path, stored, cause):
    np.save(tmp_path / "x.npy", stored)
    with pytest.raises(InputError, match=cause):
        IqReader(tmp_path / "x.npy")


def test_compressed_samples_are_not_read_as_they_are(tmp_path):
    (tmp_path / "x.cs16").write_bytes(gzip.compress(LEVELS.tobytes()))
    with pytest.raises(InputError, match="it is compressed"):
        IqReader(tmp_path / "x.cs16")


META_SINKS = """
    import json, sys
    import numpy as np, pmt
    from gnuradio import blocks, gr

    def tag(offset, key, value):
        if key == "rx_time":
            value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
        else:
            value = pmt.to_pmt(value)
        return gr.python_to_tag([offset, pmt.intern(key), value, pmt.PMT_F])

    def record(source, name, size, kind, is_complex, detached=False):
        graph = gr.top_block()
        sink = blocks.file_meta_sink(
            size, f"{sys.argv[1]}/{name}", 1000, 1, kind, is_complex, 70, pmt.make_dict(), detached
        )
        graph.connect(source, sink)
        graph.run()
        sink.close()

    levels = np.load(f"{sys.argv[1]}/levels.npy")
    samples = (levels / 2**15).view(complex)[..., 0]
    tags = [tag(*each) for each in json.loads(sys.argv[2])]
    for name in ("attached", "detached"):
        source = blocks.vector_source_c(samples[0], False, 1, tags)
        record(source, name, 8, blocks.GR_FILE_FLOAT, True, name == "detached")
    record(blocks.vector_source_c(samples.T.ravel(), False, 3), "vectors", 24, blocks.GR_FILE_FLOAT, True)
    shorts = levels[0].ravel().tolist()
    record(blocks.vector_source_s(shorts, False, 2), "pairs", 4, blocks.GR_FILE_SHORT, True)
    record(blocks.vector_source_s(shorts), "shorts", 2, blocks.GR_FILE_SHORT, False)
"""


def test_what_gnu_radios_file_meta_sink_writes(tmp_path, gnuradio):  # noqa: F811
    sent = [(0, "rx_freq", 2.4e9), (0, "rx_time", [5, 0.25]), (10, "burst", 7), (200, "rx_time", [9, 0.5])]
    sent += [(250, "rx_rate", 500.0), (333, "burst", 8)]
    np.save(tmp_path / "levels.npy", LEVELS)
    gnuradio.run(META_SINKS, tmp_path, json.dumps(sent))
    for name in ("attached", "detached", "detached.hdr"):
        samples, tags, problems = read(tmp_path / name)
        np.testing.assert_array_equal(samples, SAMPLES[:1])
        assert (tags, problems) == ([(0, "rx_rate", 1000), *sent], [])
    np.testing.assert_array_equal(read(tmp_path / "vectors")[0], SAMPLES)
    np.testing.assert_array_equal(read(tmp_path / "pairs")[0], SAMPLES[:1])
    np.testing.assert_array_equal(read(tmp_path / "shorts", sample_format="cs16")[0], SAMPLES[:1])


def segment(samples, stated=None, version=None, **fields):
    stored, dialect = samples.astype("<c8").tobytes(), Dialect.of(version)
    extras = encode_pmt({"gain": 3}, dialect)
    header = {
        "version": 0,
        "rx_rate": 1e6,
        "rx_time": (np.uint64(0), 0.0),
        "size": 8,
        "type": 5,
        "cplx": True,
    }
    header |= {
        "strt": np.uint64(149 + len(extras)),
        "bytes": np.uint64(len(stored) if stated is None else stated),
    }
    return encode_pmt(header | fields, dialect) + extras + stored


@given(st.lists(st.integers(0, 400), max_size=5), st.sampled_from([None, "3.8.1"]))
def test_segments_of_any_length(tmp_path, cuts, version):
    pieces = np.split(SAMPLES[0], sorted(cuts))
    (tmp_path / "x").write_bytes(b"".join(segment(piece, version=version) for piece in pieces))
    samples, tags, problems = read(tmp_path / "x")
    np.testing.assert_array_equal(samples, SAMPLES[:1])
    assert (tags, problems) == ([(0, "rx_rate", 1e6), (0, "gain", 3)], [])


@given(st.integers(172, 487))
def test_segments_that_are_cut_anywhere_give_only_true_samples(tmp_path, size):
    (tmp_path / "x").write_bytes((segment(SAMPLES[0, :10]) + segment(SAMPLES[0, 10:20]))[:size])
    samples, _, problems = read(tmp_path / "x")
    held = np.clip(size - 164, 0, 80) + max(size - 408, 0)
    np.testing.assert_array_equal(samples[0], SAMPLES[0, : held // 8])
    assert problems or size == 244


def test_the_last_segment_of_a_sink_that_was_killed(tmp_path):
    (tmp_path / "x").write_bytes(segment(SAMPLES[0, :100]) + segment(SAMPLES[0, 100:], stated=0))
    samples, _, (problem,) = read(tmp_path / "x")
    np.testing.assert_array_equal(samples, SAMPLES[:1])
    assert "2400 more bytes than its headers say" in problem


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"type": 6}, "cannot hold complex float64"), ({"type": 9}, "lacks a field"), ({"size": 16}, "changes")],
)
def test_headers_that_do_not_fit(tmp_path, fields, cause):
    (tmp_path / "x").write_bytes(segment(SAMPLES[0]) + segment(SAMPLES[1], **fields))
    with pytest.raises(InputError, match=cause):
        IqReader(tmp_path / "x")
