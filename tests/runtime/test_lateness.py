"""Latency counts from when a frame was due or came in, and a trace shows where it went."""

import json
import time

import numpy as np
import pytest

from streamblocks import Batch, Block, Frame, Idle, InputError, Source
from streamblocks.blocks import ChannelSource, FadingChannelSource, FrameRecorder
from streamblocks.runtime.execution import source_node, tracing
from streamblocks.testing import ArraySink
from tests.probes import Counter, Discard, FailAt, Scale, Slow, chain, seqs


class Stalls(Counter):
    def __init__(self, count, rate, seconds):
        super().__init__(count, rate=rate)
        self.seconds = seconds

    def generate(self):
        for frame in super().generate():
            time.sleep(self.seconds * (frame.seq == 10))
            yield frame


@pytest.mark.parametrize(("overload", "seconds"), [("wait", 0.15), ("drop", 0.15), ("wait", 0.6)])
def test_frames_that_a_stalled_source_owes_are_late(run_graph, overload, seconds):
    graph = chain(Stalls(350, 500, seconds), sink := ArraySink(), deadline=0.05, overload=overload)
    report = run_graph(graph)
    assert report.late + report.dropped >= (seconds - 0.05) * 500 - 1
    assert report.latency_us["max"] > seconds * 0.9e6 or overload == "drop"
    due = np.array([frame.t_ns for frame in sink.frames]) / 1e9 - np.array(seqs(sink)) / 500
    assert np.median(abs(due - np.median(due))) < 1e-4


def test_a_graph_that_cannot_keep_up_falls_ever_further_behind_and_says_what_to_try(run_graph):
    report = run_graph(chain(Counter(60, rate=1000), Slow(0.01), Discard()), "inline")
    assert report.latency_us["max"] > 530_000
    assert "To be on time: Slow can hardly keep up" in str(report)


def test_a_new_rate_owes_nothing_for_the_time_before_it():
    graph = chain(Counter(3, rate=0.001), sink := ArraySink()).start("threads")
    time.sleep(0.3)
    changed_ns = time.time_ns()
    graph.set(rate=1000)
    graph.wait(60)
    assert sink.frames[1].t_ns >= changed_ns


def test_frames_from_outside_are_timed_when_they_come_and_not_when_there_is_room(run_graph):
    class Outside(Source):
        def generate(self):
            yield Idle(seconds=0)
            yield from (Frame("number", seq, [0]) for seq in range(30))

    report = run_graph(chain(Outside(), Slow(0.02), Discard()), "threads")
    assert report.latency_us["max"] > 350_000


@pytest.fixture
def asked_for_a_core(monkeypatch):
    """A machine with one core, which is never free. Lists when a source asked."""
    asked = []
    monkeypatch.setattr("streamblocks.runtime.supervision.layout.usable_cores", lambda: 1)
    monkeypatch.setattr(source_node, "has_idle_core", lambda: asked.append(time.monotonic()))
    return asked


class Draws(Source):
    """Tags each frame with when it was drawn."""

    def __init__(self, at_once):
        self.at_once, self.rate = at_once, 1000

    def generate(self):
        for first in range(0, 160, self.at_once):
            seq = list(range(first, first + self.at_once))
            yield Batch("channel", seq, np.ones((len(seq), 1)), tags=[{"drawn": time.time_ns()}] * len(seq))


def test_a_frame_is_not_held_for_a_partner_that_is_not_drawn_yet(run_graph, asked_for_a_core):
    assert run_graph(chain(Draws(1), ArraySink(), deadline=1), "threads").bursts == 160
    assert not asked_for_a_core


def test_a_draw_lets_the_pair_before_it_pass(run_graph, asked_for_a_core):
    run_graph(chain(Draws(8), sink := ArraySink(), deadline=1), "threads")
    assert np.median([frame.tags["drawn"] - frame.t_ns for frame in sink.frames[8::8]]) > 300_000


def test_a_crowded_graph_sends_frames_in_pairs_while_no_core_is_free(run_graph, asked_for_a_core):
    graph = chain(ChannelSource(8, count=200, rate=2000, keep_beams=0), sink := ArraySink(), deadline=1)
    report = run_graph(graph, "threads")
    assert seqs(sink) == list(range(200))
    assert graph._run.counts()["ChannelSource"].calls <= 120
    assert report.blocks["ChannelSource"].latency_us["p99"] >= 480


@pytest.mark.parametrize("kind", [ChannelSource, FadingChannelSource])
def test_a_paced_source_draws_a_little_at_a_time_and_the_same_channels(kind):
    unpaced, paced = (list(kind(count=300, seed=1, rate=rate).generate()) for rate in (None, 1667))
    assert max(map(len, paced)) <= 8 < len(unpaced[0])
    ours, theirs = (np.concatenate([batch.data for batch in batches]) for batches in (paced, unpaced))
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def traced(path):
    """By name: the start and end, in microseconds, of each frame's time there."""
    events, times = json.loads(path.read_text())["traceEvents"], {}
    ends = {event["id"]: event["ts"] for event in events if event["ph"] == "e"}
    for event in events:
        if event["ph"] in "Xbi" and "seq" in (frames := event["args"]):
            end = ends[event["id"]] if event["ph"] == "b" else event["ts"] + event.get("dur", 0)
            for seq in range(frames["seq"], frames.get("last_seq", frames["seq"]) + 1):
                times.setdefault(event["name"], {})[seq] = event["ts"], end
    return times


def test_a_trace_follows_each_frame_through_each_block_and_edge(run_graph, tmp_path):
    class Hiccup(Block):
        def process(self, frame):
            time.sleep(0.3 * (frame.seq == 7))
            return frame

    path = tmp_path / "trace.json"
    graph = chain(Counter(40, rate=200), Hiccup(), scale := Scale(), Discard(), deadline=0.25, trace=path)
    graph.place(scale, replicas=2)
    run_graph(graph)
    times = traced(path)
    steps = ["Counter -> Hiccup.in", "Hiccup", "Scale", "Scale -> Discard.in", "Discard"]
    for seq in range(40):
        starts = [times[step][seq][0] for step in ["Counter: due", *steps]]
        assert starts == sorted(starts)
        assert times["Hiccup -> Scale.in"][seq][1] == times["Scale"][seq][0]
    assert np.diff(times["Hiccup"][7]) > 300_000
    assert 7 in times["late"]


def test_a_trace_keeps_only_the_latest_and_survives_a_failure(run_graph, tmp_path, monkeypatch):
    monkeypatch.setattr(tracing, "MOST_RECORDS", 10)
    with pytest.raises(RuntimeError, match="FailAt"):
        run_graph(chain(Counter(), FailAt(500), Discard(), trace=tmp_path / "t.json"), "inline")
    # The limit counts calls, and on a busy machine a call may take several frames.
    kept = traced(tmp_path / "t.json")["FailAt"]
    assert 1 <= len(set(kept.values())) <= 10
    assert sorted(kept) == list(range(min(kept), max(kept) + 1)) and 450 < max(kept) < 500


def test_a_trace_never_writes_over_a_blocks_file(tmp_path):
    with pytest.raises(InputError, match="the trace would write over"):
        chain(Counter(1), FrameRecorder(tmp_path / "a"), trace=tmp_path / "a").run()
    with pytest.raises(InputError, match="there is no directory"):
        chain(Counter(1), Discard(), trace=tmp_path / "no" / "a").run()
