import os

import numpy as np
import pytest

from streamblocks import Block, Flowgraph, Frame
from streamblocks.blocks import ArrayFileSink, FrameRecorder, FrameReplay, IqFileSink, IqFileSource
from streamblocks.errors import BlockError, InputError
from streamblocks.testing import ArraySink, ArraySource, run_block

DATA = np.arange(60, dtype=np.complex64).reshape(10, 2, 3)


def graph_of(*blocks):
    graph = Flowgraph()
    graph.connect(*blocks)
    return graph


def test_an_edge_is_recorded_and_replayed(tmp_path, run_graph):
    run_graph(graph_of(ArraySource(DATA), FrameRecorder(tmp_path / "edge")), mode="inline")
    run_graph(graph_of(FrameReplay(tmp_path / "edge", speed=100), sink := ArraySink()), mode="inline")
    np.testing.assert_array_equal(sink.data, DATA)
    assert [(frame.kind, frame.seq) for frame in sink.frames] == [("received", seq) for seq in range(10)]


def test_a_torn_recording_plays_its_whole_frames_and_says_so(tmp_path, caplog):
    run_block(FrameRecorder(tmp_path / "edge"), [Frame("iq", seq, data) for seq, data in enumerate(DATA)])
    os.truncate(tmp_path / "edge", (tmp_path / "edge").stat().st_size - 40)
    assert len(run_block(FrameReplay(tmp_path / "edge"))) == 9
    assert "cut short" in caplog.text


def test_a_graph_cannot_write_what_it_reads(tmp_path):
    run_block(FrameRecorder(tmp_path / "edge"), [Frame("iq", 0, DATA[0])])
    before = (tmp_path / "edge").read_bytes()
    os.link(tmp_path / "edge", tmp_path / "alias")
    with pytest.raises(InputError, match="would write over"):
        graph_of(FrameReplay(tmp_path / "edge"), FrameRecorder(tmp_path / "alias")).run("inline")
    assert (tmp_path / "edge").read_bytes() == before


@pytest.mark.parametrize("size", [1, 7, 4096])
def test_iq_and_its_tags_survive_a_file_and_any_frame_size(tmp_path, size):
    tags = [{"offset": 3 * seq + 1, "key": "k", "value": seq} for seq in range(10)]
    frames = [Frame("iq", seq, data, tags={"stream": [tags[seq]]}) for seq, data in enumerate(DATA)]
    run_block(IqFileSink(tmp_path / "x.sigmf"), frames)
    played = run_block(IqFileSource(tmp_path / "x.sigmf", frame_samples=size))
    np.testing.assert_array_equal(np.hstack([frame.data for frame in played]), np.hstack(DATA))
    carried = [(frame.seq, tag) for frame in played for tag in frame.tags.get("stream", [])]
    assert carried == [(tag["offset"] // size, tag) for tag in tags]


def test_a_stream_without_frames_gives_an_empty_array(tmp_path):
    run_block(ArrayFileSink(tmp_path / "H.npy", shape=(2, 3)), [])
    assert np.load(tmp_path / "H.npy").shape == (0, 2, 3)


class FailsAtTheEnd(Block):
    def process(self, frame):
        return frame

    def finish(self):
        raise RuntimeError("broken")


@pytest.mark.parametrize(("sink", "name"), [(ArrayFileSink, "x.npy"), (IqFileSink, "x.cf32")])
def test_a_failed_run_leaves_the_old_file_and_keeps_its_frames_beside_it(
    tmp_path, run_graph, caplog, sink, name
):
    (tmp_path / name).write_text("old")
    with pytest.raises(BlockError):
        run_graph(
            graph_of(ArraySource(DATA, kind="iq"), FailsAtTheEnd(), sink(tmp_path / name)), mode="inline"
        )
    assert (tmp_path / name).read_text() == "old"
    (partial,) = tmp_path.glob("x.partial-*")
    assert partial.name in caplog.text
    assert DATA[0, 0, 0].tobytes() in partial.read_bytes()
