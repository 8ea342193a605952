from pathlib import Path

import numpy as np
import pytest

from streamblocks import Frame
from streamblocks.errors import FormatError
from streamblocks.formats.recording import RecordingReader, RecordingWriter

FRAMES = [
    Frame("received", 0, np.array([[1 + 2j, 3]], np.complex64), 10**18, {"user": "a"}, {"noise_var": 0.5}),
    Frame("iq", 7, np.array([1, 2, 3], np.int16)),
]
VERSION_1 = Path(__file__).with_name("recording_v1.frames")


def plain(frames):
    return [(f.kind, f.seq, f.data.dtype, f.data.tolist(), f.t_ns, f.tags, f.metrics) for f in frames]


def test_a_recording_of_version_1_still_plays():
    reader = RecordingReader(VERSION_1)
    assert plain(reader) == plain(FRAMES)
    assert reader.complete


@pytest.mark.parametrize("padding", [b"", bytes(300)])
def test_a_crash_at_any_byte_keeps_every_whole_frame(tmp_path, padding):
    path = tmp_path / "edge.frames"
    writer, ends = RecordingWriter(path), []
    for frame in FRAMES:
        writer.write([frame])
        ends.append(path.stat().st_size)
    writer.close()
    content = path.read_bytes()
    for size in range(16, len(content) + 1):
        path.write_bytes(left := content[:size] + padding)
        reader = RecordingReader(path)
        assert plain(reader) == plain(FRAMES[: sum(left.startswith(content[:end]) for end in ends)])
        assert not reader.complete


def test_damage_at_any_byte_is_noticed(tmp_path):
    content = VERSION_1.read_bytes()
    for position in range(len(content)):
        damaged = bytearray(content)
        damaged[position] ^= 0x10
        (tmp_path / "damaged").write_bytes(damaged)
        with pytest.raises(FormatError, match=r"not a streamblocks recording|version 17|byte \d+ is damaged"):
            list(RecordingReader(tmp_path / "damaged"))
