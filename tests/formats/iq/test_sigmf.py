import json
import os
import shutil
import tarfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from streamblocks.errors import InputError
from streamblocks.formats.iq import IqReader, IqWriter

COMPONENTS = [
    f"{kind}_{order}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")
]
DATATYPES = [part + component for part in "rc" for component in (*COMPONENTS, "i8", "u8")]
SAMPLES = (np.arange(20) + 1j * np.arange(20, 40)).astype("<c8") / 64


def read(path, size=7):
    chunks = list(IqReader(path).chunks(size))
    return np.hstack([chunk.samples for chunk in chunks]), [tag for chunk in chunks for tag in chunk.tags]


def record(folder, data, fields=(), captures=({},), annotations=(), name="x"):
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:version": "1.2.0", **dict(fields)},
        "captures": [{"core:sample_start": 0} | capture for capture in captures],
        "annotations": list(annotations),
    }
    (folder / f"{name}.sigmf-data").write_bytes(bytes(data))
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(metadata))
    return folder / f"{name}.sigmf-meta"


@pytest.mark.parametrize("channels", [1, 4])
def test_all_28_datatypes_agree_with_sigmf_python(tmp_path, channels):
    rng = np.random.default_rng(0)
    assert len(DATATYPES) == 28
    for datatype in DATATYPES:
        data = rng.bytes(1280)
        if "f" in datatype:
            order = "<" if datatype.endswith("le") else ">"
            data = rng.standard_normal(160).astype(f"{order}f{int(datatype[2:4]) // 8}").tobytes()
        path = record(tmp_path, data, {"core:datatype": datatype, "core:num_channels": channels})
        expected = sigmf.fromfile(path).read_samples().reshape(-1, channels).T
        np.testing.assert_array_equal(read(path)[0], expected, datatype)


def test_the_sigmf_logo_reads_as_sigmf_python_reads_it(outside_data):
    theirs = sigmf.fromfile(outside_data / "sigmf_logo.sigmf-meta")
    ours = IqReader(outside_data / "sigmf_logo")
    chunks = list(ours.chunks())
    np.testing.assert_array_equal(np.hstack([chunk.samples for chunk in chunks]), theirs.read_samples().T)
    notes = [tag for chunk in chunks for tag in chunk.tags if tag["key"] == "annotation"]
    assert [{"core:sample_start": tag["offset"], **tag["value"]} for tag in notes] == theirs.get_annotations()
    assert (ours.sample_rate, ours.problems) == (48_000, [])


@pytest.mark.parametrize("size", [1, 7, 4096])
def test_a_read_across_captures_with_headers_is_exact(tmp_path, size):
    (tmp_path / "x.dat").write_bytes(
        b"HEAD" + SAMPLES[:9].tobytes() + b"HEAD" + SAMPLES[9:].tobytes() + b"END" * 3
    )
    captures = [{"core:header_bytes": 4}, {"core:sample_start": 9, "core:header_bytes": 4}]
    path = record(tmp_path, b"", {"core:dataset": "x.dat", "core:trailing_bytes": 9}, captures)
    np.testing.assert_array_equal(read(path, size)[0], [SAMPLES])


@pytest.mark.parametrize("ending", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_an_archive_gives_the_same_as_its_pair(tmp_path, ending):
    capture = {"core:frequency": 28e9, "core:datetime": "1970-01-02T00:00:01.25Z"}
    note = {"core:sample_start": 8, "core:label": "a"}
    pair = record(tmp_path, SAMPLES, {"core:sample_rate": 1e6}, [capture], [note])
    sigmf.fromfile(pair).archive(str(tmp_path / f"packed.{ending}"), compression=ending[6:] or None)
    for path in (pair, tmp_path / f"packed.{ending}"):
        samples, tags = read(path)
        np.testing.assert_array_equal(samples, [SAMPLES])
        assert [tuple(tag.values()) for tag in tags] == [
            (0, "rx_rate", 1e6),
            (0, "rx_time", [86401, 0.25]),
            (0, "rx_freq", 28e9),
            (8, "annotation", {"core:label": "a"}),
        ]


def test_a_collection_gives_one_antenna_a_recording(tmp_path):
    folder = tmp_path / "array"
    folder.mkdir()
    names = [record(folder, SAMPLES * gain, name=f"antenna{gain}").name for gain in (2, 1)]
    sigmf.SigMFCollection(names, base_path=folder).tofile(folder / "all")
    with tarfile.open(tmp_path / "all.sigmf", "w") as tar:
        tar.add(folder, "array")
    for path in (folder / "all.sigmf-collection", tmp_path / "all.sigmf"):
        np.testing.assert_array_equal(read(path)[0], [2 * SAMPLES, SAMPLES])


@pytest.mark.parametrize("name", ["out.sigmf-meta", "out.sigmf"])
@pytest.mark.parametrize("sample_format", [None, "cs16", "cu8"])
def test_what_is_written_validates_and_keeps_gaps_and_tags(tmp_path, name, sample_format):
    tags = [
        {"offset": 100, "key": "rx_rate", "value": 2e6},
        {"offset": 100, "key": "rx_time", "value": [1_700_000_000, 0.123456789]},
        {"offset": 100, "key": "rx_freq", "value": 3.5e9},
        {"offset": 103, "key": "burst", "value": 5},
        {"offset": 104, "key": "mine", "value": {"a": [1, None]}},
        {"offset": 105, "key": "bytes", "value": b"\xff"},
    ]
    samples = np.stack([SAMPLES, -SAMPLES])
    with IqWriter(tmp_path / name, sample_format=sample_format) as writer:
        writer.write(samples[:, :12], 100, tags)
        writer.write(samples[:, 12:], 500)
    assert len(os.listdir(tmp_path)) == (1 if name == "out.sigmf" else 2)

    theirs = sigmf.fromfile(tmp_path / name)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples().T, samples)
    assert theirs.get_annotations()[0] == {
        "core:sample_start": 3,
        "core:sample_count": 5,
        "core:label": "burst",
    }
    first, second = IqReader(tmp_path / name).chunks()
    assert (first.first_sample, first.tags, second.first_sample) == (100, tags, 500)


def test_a_wrong_checksum_is_reported(tmp_path):
    reader = IqReader(record(tmp_path, SAMPLES, {"core:sha512": "0" * 128}))
    list(reader.chunks())
    assert "does not match the checksum" in reader.problems[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"core:datatype": "cf16_le"}, "must be a SigMF datatype"),
        ({"core:num_channels": 0}, "1 to 65536 channels"),
        ({"core:dataset": "../x.sigmf-data"}, "only name files beside it"),
        ({"core:dataset": "absent"}, "no such file"),
        ({"core:metadata_only": True}, "metadata-only"),
    ],
)
def test_refusals(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        IqReader(record(tmp_path, SAMPLES, fields))


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    (tmp_path / "linked").mkdir()
    shutil.copy(record(tmp_path, SAMPLES), tmp_path / "linked")
    (tmp_path / "linked/x.sigmf-data").symlink_to(tmp_path / "x.sigmf-data")
    with tarfile.open(tmp_path / "linked.sigmf", "w") as tar:
        tar.add(tmp_path / "linked", "linked")
    with pytest.raises(InputError, match=r"holds no 'linked/x\.sigmf-data'"):
        IqReader(tmp_path / "linked.sigmf")


VALUES = st.one_of(st.integers(-1, 30), st.sampled_from([None, "a", 2**70, 1.5, [], {}]))
CAPTURE_KEYS = [
    f"core:{key}" for key in ("sample_start", "header_bytes", "global_index", "datetime", "frequency")
]


@given(
    st.dictionaries(st.sampled_from(["core:offset", "core:trailing_bytes", "core:sample_rate"]), VALUES),
    st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS), VALUES, max_size=2), max_size=3),
)
def test_any_metadata_is_read_to_the_end_or_refused_with_a_cause(tmp_path, fields, captures):
    try:
        reader = IqReader(record(tmp_path, SAMPLES, fields, captures))
    except InputError as error:
        assert "damaged" not in str(error)
    else:
        assert sum(chunk.samples.shape[1] for chunk in reader.chunks(3)) == reader.samples


def test_metadata_only_with_a_dataset_beside_it_is_read(tmp_path):
    path = record(tmp_path, SAMPLES, {"core:metadata_only": True, "core:dataset": "radio.bin"})
    (tmp_path / "x.sigmf-data").rename(tmp_path / "radio.bin")
    np.testing.assert_array_equal(read(path)[0], [SAMPLES])


@pytest.mark.parametrize(
    ("extensions", "warned"),
    [
        ([{"name": "scrambled", "version": "1.0.0", "optional": False}], True),
        ({"scrambled": "v0.1"}, True),
        ([{"name": "scrambled", "version": "1.0.0", "optional": True}], False),
        ([{"name": "streamblocks", "version": "1.0.0", "optional": False}], False),
    ],
)
def test_an_unknown_extension_that_is_required_gets_a_warning(tmp_path, extensions, warned):
    problems = IqReader(record(tmp_path, SAMPLES, {"core:extensions": extensions})).problems
    assert ["'scrambled'" in problem for problem in problems] == [True] * warned


@pytest.mark.parametrize(("sample_format", "warnings"), [("cf32", 0), ("cs16", 1)])
def test_a_sample_format_does_not_hide_the_metadata_of_a_data_file(tmp_path, sample_format, warnings):
    samples = np.arange(8, dtype=np.complex64)
    record(tmp_path, samples.data, {"core:num_channels": 2, "core:sample_rate": 1e6})
    reader = IqReader(tmp_path / "x.sigmf-data", sample_format=sample_format)
    np.testing.assert_array_equal(next(reader.chunks()).samples, samples.reshape(-1, 2).T)
    assert reader.sample_rate == 1e6
    assert ["is ignored" in problem for problem in reader.problems] == [True] * warnings


def test_a_data_file_without_its_metadata_is_read_by_the_sample_format(tmp_path):
    np.arange(8, dtype=np.complex64).tofile(tmp_path / "x.sigmf-data")
    assert IqReader(tmp_path / "x.sigmf-data", sample_format="cf32").samples == 8


def test_antennas_recorded_at_other_rates_or_frequencies_get_a_warning(tmp_path):
    paths = [
        record(tmp_path, bytes(64), {"core:sample_rate": rate}, [{"core:frequency": frequency}], name=name)
        for name, rate, frequency in [("a", 1e6, 9e8), ("b", 1e6, 9e8), ("c", 2e6, 8e8)]
    ]
    rate, frequency = IqReader(paths).problems
    assert "sample rate" in rate and "frequency" in frequency and "c.sigmf-data" in frequency
