"""A block that never comes back is named, and a stop does not wait for it."""

import os
import signal

import pytest
from rich.console import Console

from streamblocks.cli.running.progress import live_progress
from tests.probes import PATIENCE, Counter, Discard, Scale, StuckAt, chain, wait_until


def test_a_stuck_block_is_named_while_the_graph_runs_and_after_its_source_has_finished(run_graph):
    graph = chain(Counter(3), scale := Scale(), stuck := StuckAt(2), Discard())
    graph.place(scale, stuck)
    graph.start()
    report = wait_until(lambda: graph.report().stuck and graph.report())
    assert report.stuck == report.bottleneck == "StuckAt"
    assert "StuckAt is stuck" in str(report)
    with (console := Console(width=100)).capture() as line:
        console.print(live_progress(graph._run).get_renderable())
    assert "StuckAt is stuck" in line.get()

    wait_until(lambda: "done" in graph._run.pool.in_flow_order[0].reported)
    graph.stop(patience=1)
    report = graph.wait(PATIENCE / 2)
    assert (report.stalled, report.stuck) == ("StuckAt", None)


@pytest.mark.parametrize("count", [2, None], ids=["after the source has finished", "while it runs"])
def test_a_stop_gives_up_on_a_frozen_process(run_graph, count):
    graph = chain(Counter(count, rate=2), Scale(), Discard()).start()
    os.kill(graph._run.pool.in_flow_order[1].host.pid, signal.SIGSTOP)
    graph.stop(patience=1)
    assert graph.wait(PATIENCE / 2).stalled == "Scale"
