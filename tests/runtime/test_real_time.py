"""Overload, deadlines, bounded queues and live parameters."""

import time

import numpy as np
import psutil
import pytest

from streamblocks import Block, Flowgraph, Frame, InputError, Port
from streamblocks.blocks import Awgn
from streamblocks.runtime.execution.counters import Latencies
from streamblocks.testing import ArraySink, ArraySource
from tests.probes import Counter, Discard, Gate, Scale, Slow, Subtract, seqs, wait_until


def test_a_slow_block_loses_nothing_and_is_blamed(run_graph):
    graph, sink = Flowgraph(deadline=0.01), ArraySink()
    graph.connect(Counter(40), Scale(), Slow(0.02), sink)
    report = run_graph(graph, "threads")
    assert seqs(sink) == list(range(40))
    assert (report.bottleneck, report.dropped, report.late) == ("Slow", 0, 40)
    assert report.latency_us["max"] >= report.latency_us["p99"] >= report.latency_us["p50"] > 19_000
    assert "Bottleneck: Slow" in str(report)


def test_nothing_is_late_within_its_deadline_and_a_paced_source_sets_the_default(run_graph):
    for graph, deadline in ((Flowgraph(deadline=600), 600), (Flowgraph(), 4 / 100)):
        graph.connect(Counter(11, rate=100), Discard())
        report = run_graph(graph, "inline")
        assert report.deadline == deadline
        assert report.seconds > 0.09
        assert report.late == 0 or deadline < 1


def test_a_lossy_edge_counts_what_it_drops_and_spares_its_neighbour(run_graph):
    graph, source, lossy, lossless = Flowgraph(), Counter(3000), ArraySink(), ArraySink()
    graph.connect(source, slow := Slow(0.005), lossy=True)
    graph.connect(slow, lossy)
    graph.connect(source, lossless)
    report = run_graph(graph, "threads")
    assert seqs(lossless) == list(range(3000))
    assert 0 < report.dropped == report.blocks["Slow"].dropped == 3000 - len(lossy.frames)
    assert seqs(lossy) == sorted(set(seqs(lossy)))
    assert seqs(lossy)[-1] == 2999


@pytest.mark.parametrize("mode", ["processes", "inline"])
def test_joins_stay_aligned_across_drops(run_graph, mode):
    graph, source, subtract, sink = (
        Flowgraph(overload="drop"),
        Counter(600, rate=2000),
        Subtract(),
        ArraySink(),
    )
    graph.connect(source, Slow(0.01), Scale(2), subtract.port("a"), sink)
    graph.connect(source, subtract.port("b"))
    report = run_graph(graph, mode)
    assert report.dropped > 0
    assert report.bursts + report.dropped == 600
    assert sink.data.ravel().tolist() == seqs(sink)


class SlowSubtract(Subtract):
    def process(self, a, b):
        time.sleep(0.0002)
        return super().process(a, b)


def test_a_slow_join_holds_its_inputs_back_and_drops_from_neither(run_graph):
    graph, source, join = Flowgraph(overload="drop"), Counter(2000), SlowSubtract()
    graph.connect(source, join.port("a"), Discard())
    graph.connect(source, join.port("b"), lossy=True)
    joined = run_graph(graph, "threads").blocks["SlowSubtract"]
    assert (joined.frames, joined.dropped, joined.unmatched) == (2000, 0, 0)


def test_frames_in_flight_are_few_behind_a_slow_block():
    graph = Flowgraph()
    graph.connect(Counter(), Scale(), Scale(), Slow(0.02), Discard())
    with graph.start("threads"):
        wait_until(lambda: graph.report().bursts > 60)
        blocks = graph.report().blocks
    assert blocks["Counter"].frames - blocks["Discard"].frames < 60


def test_a_stalled_sink_bounds_memory_with_10_mb_frames(run_graph, tmp_path):
    graph = Flowgraph()
    graph.connect(Counter(60, size=1_250_000), Gate(tmp_path / "open"), Discard())
    graph.start()
    wait_until(lambda: graph.report().blocks["Counter"].frames >= 2)
    reports = graph._run.pool.workers[0]
    for _ in range(3):  # the source has had three more chances to run ahead
        seen = reports.counts
        wait_until(lambda seen=seen: reports.counts is not seen)
    report = graph.report()
    assert report.blocks["Counter"].frames <= 5
    assert sum(psutil.Process(block.pids[0]).memory_info().rss for block in report.blocks.values()) < 400e6
    (tmp_path / "open").touch()
    assert graph.wait(60).bursts == 60


@pytest.mark.parametrize("mode", ["processes", "inline"])
def test_a_live_parameter_reaches_every_replica(run_graph, mode):
    graph, source, scale, sink = Flowgraph(), Counter(rate=500), Scale(1), ArraySink()
    graph.connect(source, scale, sink)
    graph.place(scale, replicas=2)
    with graph.start(mode):
        wait_until(lambda: graph.report().bursts > 5)
        graph.set(scale, gain=-1)
        graph.set(rate=2000)
        seen = graph.report().bursts
        wait_until(lambda: graph.report().bursts > seen + 600)
    signs = np.sign(sink.data.ravel()[1:])
    assert (signs[:5] == 1).all()
    assert (signs[-100:] == -1).all()
    assert (scale.gain, source.rate) == (-1, 2000)


def test_a_bad_live_value_is_refused_and_the_graph_goes_on():
    graph, noise = Flowgraph(), Awgn(30)
    graph.connect(Counter(rate=1000), noise, Discard())
    with graph.start("threads"):
        with pytest.raises(InputError, match="snr_db must be a finite number"):
            graph.set(snr_db=float("nan"))
        with pytest.raises(InputError, match="'seed' is not a live parameter of Awgn; live: snr_db"):
            graph.set("Awgn", seed=1)
        with pytest.raises(InputError, match="no block 'Other'"):
            graph.set("Other", snr_db=1)
        wait_until(lambda: graph.report().bursts > 10)
    assert noise.snr_db == 30


def test_percentiles_match_numpy_within_a_bin():
    ages = np.random.default_rng(0).lognormal(13, 1, 20_000)
    histogram = Latencies()
    histogram.add(ages)
    expected = dict(
        zip(("p50", "p99", "p99.9", "max"), np.percentile(ages / 1e3, [50, 99, 99.9, 100]), strict=True)
    )
    assert histogram.percentiles_us() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("odd", ["nothing", "tags", "shape", "two frames", "new frame"])
def test_a_paced_stream_survives_an_odd_frame_between_plain_ones(run_graph, odd):
    class Odd(Block):
        def process_batch(self, batch):
            if all(seq % 7 for seq in batch.seq):
                return batch
            return [out for frame in batch for out in ([frame] if frame.seq % 7 else self.change(frame))]

        def change(self, frame):
            return {
                "nothing": [],
                "tags": [frame.replace(tags={"odd": True})],
                "shape": [frame.replace(data=frame.data.repeat(2))],
                "two frames": [frame, frame],
                "new frame": [Frame(frame.kind, frame.seq, frame.data)],
            }[odd]

    class Add(Block):
        inputs = (Port("a"), Port("b"))

        def process_batch(self, a, b):
            return a.replace(data=a.data + b.data)

    graph, source, add, sink = (
        Flowgraph(),
        ArraySource(np.arange(100)[:, None], rate=1000),
        Add(),
        ArraySink(),
    )
    graph.connect(source, Odd(), add.port("a"), sink)
    graph.connect(source, add.port("b"))
    report = run_graph(graph, "threads")
    assert seqs(sink) == [seq for seq in range(100) if seq % 7 or odd != "nothing"]
    assert all((frame.data == 2 * frame.seq).all() for frame in sink.frames)
    assert sum(bool(frame.tags) for frame in sink.frames) == 15 * (odd == "tags")
    assert report.blocks["Odd"].frames == report.blocks["ArraySource"].frames == 100
