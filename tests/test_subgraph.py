import numpy as np
import pytest

from streamblocks import Flowgraph, Subgraph, WiringError
from streamblocks.testing import ArraySink
from tests.probes import Counter, Scale, Subtract


def test_nested_chains_act_as_one_block_and_are_placed_as_one(run_graph):
    inner = Subgraph(Scale(2), Scale(3))
    outer, sink = Subgraph(inner, Scale(5)), ArraySink()
    graph = Flowgraph()
    graph.connect(Counter(20), outer, sink)
    graph.place(outer, replicas=2)
    report = run_graph(graph, "threads")
    assert sink.data.ravel().tolist() == (30 * np.arange(20)).tolist()
    assert sorted(block.replicas for block in report.blocks.values()) == [1, 1, 2, 2, 2]


def test_exposed_ports(run_graph):
    scale, subtract, part = Scale(10), Subtract(), Subgraph()
    part.connect(scale, subtract.port("a"))
    part.expose("scaled", scale.port("in"))
    part.expose("plain", subtract.port("b"))
    part.expose("out", subtract.port("out"))
    graph, source, sink = Flowgraph(), Counter(5), ArraySink()
    with pytest.raises(WiringError, match="inputs scaled, plain"):
        graph.connect(source, part)
    with pytest.raises(WiringError, match="exposes scaled, plain, out"):
        part.port("other")
    graph.connect(source, part.port("scaled"), sink)
    graph.connect(source, part.port("plain"))
    run_graph(graph, "inline")
    assert sink.data.ravel().tolist() == [0, 9, 18, 27, 36]
