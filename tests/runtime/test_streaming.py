"""What arrives, in which order, in every mode and placement."""

import os
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamblocks import Block, BlockError, Frame, Port, Sink, Source
from streamblocks.formats.packing import MAX_FRAME_BYTES
from streamblocks.runtime.transport.limits import JOIN_FRAMES
from streamblocks.testing import ArraySink, ArraySource
from tests.probes import Counter, Discard, KeepEvery, Scale, Slow, Subtract, chain, seqs

MODES = ["processes", "threads", "inline"]


class Emit(Source):
    def __init__(self, *arrays):
        self.arrays = arrays

    def generate(self):
        for seq, array in enumerate(self.arrays):
            yield Frame("any", seq, array, tags={"n": np.int64(seq), "nested": {1: [b"x", None]}})


@pytest.mark.parametrize("mode", MODES)
def test_fan_out_and_join_lose_nothing(run_graph, mode):
    source, subtract, sink = Counter(2000), Subtract(), ArraySink()
    graph = chain(source, Scale(3), subtract.port("a"), sink)
    graph.connect(source, subtract.port("b"))
    report = run_graph(graph, mode)
    assert sink.data.ravel().tolist() == (2 * np.arange(2000)).tolist()
    assert seqs(sink) == list(range(2000))
    assert (report.bursts, report.dropped) == (2000, 0)
    pids = {pid for block in report.blocks.values() for pid in block.pids}
    assert len(pids) == report.processes == (4 if mode == "processes" else 1)
    assert (os.getpid() in pids) == (mode != "processes")
    assert {frame.metrics["pid"] for frame in sink.frames} == set(report.blocks["Scale"].pids)


def test_a_consumer_that_starts_late_misses_nothing(run_graph):
    class Late(ArraySink):
        def start(self):
            super().start()
            if os.getpid() != parent:
                time.sleep(1)

    parent = os.getpid()
    sink = Late()
    run_graph(chain(Counter(100), sink))
    assert seqs(sink) == list(range(100))


def test_replicas_share_the_work_and_order_is_restored(run_graph):
    scale, keep, sink = Scale(), KeepEvery(3), ArraySink()
    graph = chain(Counter(3000), scale, keep, sink)
    graph.place(scale, replicas=2)
    graph.place(keep, replicas=3)
    report = run_graph(graph)
    assert seqs(sink) == list(range(0, 3000, 3))
    assert len({frame.metrics["pid"] for frame in sink.frames}) == 2
    assert (report.processes, report.blocks["KeepEvery"].frames) == (7, 3000)


@settings(max_examples=25)
@given(st.data())
def test_any_placement_gives_the_same_frames(data):
    count, step = data.draw(st.sampled_from([0, 1, 7, 700])), data.draw(st.integers(1, 4))
    source, subtract, sink = ArraySource(np.arange(count)[:, None]), Subtract(), ArraySink()
    middle = [Scale(2), KeepEvery(step), Scale(5)]
    graph = chain(source, *middle, subtract.port("a"), sink)
    graph.connect(source, subtract.port("b"))
    groups = {}
    for block in [source, *middle, subtract, sink]:
        groups.setdefault(data.draw(st.integers(0, 3)), []).append(block)
    for blocks in groups.values():
        replicable = any(blocks == middle[first:last] for first in range(3) for last in range(1, 4))
        graph.place(*blocks, replicas=data.draw(st.integers(1, 3)) if replicable else 1)
    report = graph.start("threads").wait(60)
    assert sink.data.ravel().tolist() == list(range(0, 9 * count, 9 * step))
    assert report.blocks["Subtract"].unmatched == count - len(sink.frames)


@pytest.mark.parametrize("mode", ["threads", "inline"])
def test_a_join_outlasts_a_filter_that_passes_almost_nothing(run_graph, mode):
    step = 3 * JOIN_FRAMES
    source, subtract, sink = ArraySource(np.arange(2 * step + 1)), Subtract(), ArraySink()
    graph = chain(source, KeepEvery(step), Scale(), subtract.port("a"), sink)
    graph.connect(source, subtract.port("b"))
    run_graph(graph, mode)
    assert sink.data.tolist() == [0, step, 2 * step]


@pytest.mark.parametrize("mode", ["threads", "inline"])
def test_frames_held_back_until_finish_still_find_their_partners(run_graph, mode):
    class HoldAll(Block):
        def start(self):
            self.held = []

        def process(self, frame):
            self.held.append(frame)

        def finish(self):
            yield from self.held

    source, subtract, sink = Counter(1500), Subtract(), ArraySink()
    graph = chain(source, HoldAll(), subtract.port("a"), sink)
    graph.connect(source, subtract.port("b"))
    run_graph(graph, mode)
    assert seqs(sink) == list(range(1500))


def test_several_frames_and_several_ports_from_one_call(run_graph):
    class Split(Block):
        outputs = (Port("even"), Port("odd"), Port("unused", optional=True))

        def process(self, frame):
            for offset, port in enumerate(["even", "odd", "unused"]):
                yield {port: Frame("number", frame.seq, 2 * frame.data + offset)}

    split, source_stamps, even, odd = Split(), ArraySink(), ArraySink(), ArraySink()
    source = Counter(50)
    graph = chain(source, split, even)
    graph.connect(split.port("odd"), odd)
    graph.connect(source, source_stamps)
    run_graph(graph, "threads")
    assert (even.data.ravel().tolist(), odd.data.ravel().tolist()) == (
        [*range(0, 100, 2)],
        [*range(1, 100, 2)],
    )
    assert [frame.t_ns for frame in odd.frames] == [frame.t_ns for frame in source_stamps.frames]


def test_waiting_frames_come_in_one_call(run_graph):
    class Sizes(Sink):
        largest = 0

        def process_batch(self, batch):
            self.largest = max(self.largest, len(batch))

    sink = Sizes()
    run_graph(chain(ArraySource(np.zeros(20_000)), sink), "threads")
    assert sink.largest > 1


@pytest.mark.parametrize("mode", ["processes", "inline"])
def test_any_array_layout_and_tags_arrive_whole_and_writable(run_graph, mode):
    class Overwrite(Sink):
        def process(self, frame):
            frame.data[...] = 0
            frame.tags.clear()

    grid = (np.arange(24) * (1 + 2j)).reshape(4, 6)
    arrays = [grid.real, grid.T, grid[::2, ::3], np.empty((0, 3)), grid.astype(">c8"), np.array(True)]
    source, sink = Emit(*arrays), ArraySink()
    graph = chain(source, Overwrite())
    graph.connect(source, sink)
    run_graph(graph, mode)
    for seq, (frame, array) in enumerate(zip(sink.frames, arrays, strict=True)):
        np.testing.assert_array_equal(frame.data, array, strict=True)
        assert frame.tags == {"n": seq, "nested": {1: [b"x", None]}}


@pytest.mark.parametrize("mode", ["threads", "inline"])
def test_editing_an_array_after_emitting_it_changes_nothing(run_graph, mode):
    class Reuse(Block):
        def process(self, frame):
            buffer = np.zeros(1)
            for offset in range(3):
                buffer[0] = offset
                yield frame.replace(data=buffer)

    sink = ArraySink()
    run_graph(chain(Counter(10), Reuse(), sink), mode)
    assert sink.data.ravel().tolist() == [0, 1, 2] * 10


@pytest.mark.parametrize("replicas", [1, 2])
def test_large_frames_arrive_whole_and_writable_though_a_block_reuses_its_array(run_graph, replicas):
    class Reuse(Block):
        stateless, buffer = True, None

        def process_batch(self, batch):
            if self.buffer is None:
                self.buffer = np.zeros((16, 2**18))
            self.buffer[:] = -1
            batch.data += 1
            self.buffer[: len(batch)] = batch.data
            return batch.replace(data=self.buffer[: len(batch), ::2])

    graph = chain(Counter(30, size=2**18), reuse := Reuse(), sink := ArraySink())
    graph.place(reuse, replicas=replicas)
    run_graph(graph, "threads")
    assert sink.data.shape == (30, 2**17)
    assert (np.arange(1, 31) == sink.data.T).all()


def test_a_tuple_from_a_block_with_two_outputs_goes_to_the_first_with_a_warning(run_graph):
    class Both(Block):
        outputs = (Port("a"), Port("b", optional=True))

        def process(self, frame):
            return frame, frame

    with pytest.warns(UserWarning, match="Both gave a tuple, all of which goes to output 'a'"):
        run_graph(chain(Counter(2), Both(), sink := ArraySink()), "inline")
    assert seqs(sink) == [0, 0, 1, 1]


def test_the_frame_limit(run_graph):
    assert run_graph(chain(Emit(np.zeros(MAX_FRAME_BYTES, "u1")), Discard()), "threads").bursts == 1
    with pytest.raises(BlockError, match=f"Emit.* {MAX_FRAME_BYTES + 1} bytes .* {MAX_FRAME_BYTES} bytes"):
        run_graph(chain(Emit(np.zeros(MAX_FRAME_BYTES + 1, "u1")), Discard()), "threads")


def test_a_block_can_end_an_endless_graph(run_graph):
    class Head(Block):
        def process(self, frame):
            if frame.seq < 10:
                return frame
            return self.end_graph()

    sink = ArraySink()
    report = run_graph(chain(Counter(), Slow(0), Head(), sink), "threads")
    assert seqs(sink) == list(range(10))
    assert not report.interrupted
