import numpy as np
import pytest

from streamblocks import Frame, InputError
from streamblocks.blocks import BeamspaceTransform
from streamblocks.testing import ArraySource, run_block
from tests.probes import Counter, Log, Subtract

pytest_plugins = ["pytester"]


def test_run_block_drives_sources_joins_and_sinks(tmp_path):
    ones = run_block(ArraySource(np.ones((3, 1))))
    counted = run_block(Counter(), limit=3)
    assert [frame.data.item() for frame in run_block(Subtract(), counted, ones)] == [-1, 0, 1]
    assert run_block(Log(tmp_path / "log"), counted) == []
    assert (tmp_path / "log").read_text().split() == ["0", "1", "2", "closed"]


def test_run_block_checks_ports():
    with pytest.raises(InputError, match="has 2 inputs, but got 1"):
        run_block(Subtract(), [])
    with pytest.raises(InputError, match="frame 0 is iq"):
        run_block(BeamspaceTransform(), [Frame("iq", 0, np.ones((1, 4)))])


def test_the_fixture_fails_on_a_hang_and_on_a_leak(pytester):
    pytester.makepyfile(
        """
        import subprocess, time
        from streamblocks import Block, Flowgraph
        from streamblocks.blocks import ChannelSource
        from streamblocks.testing import ArraySink

        def test_hang(run_graph):
            graph = Flowgraph()
            graph.connect(ChannelSource(8, rate=10), ArraySink())
            run_graph(graph, "threads", timeout=0.2)

        class Hangs(Block):
            def process(self, frame):
                time.sleep(600)

        def test_stuck(run_graph):
            graph = Flowgraph()
            graph.connect(ChannelSource(8), Hangs(), ArraySink())
            run_graph(graph, "threads", timeout=2)

        def test_leak(run_graph):
            subprocess.Popen(["sleep", "600"])
        """
    )
    result = pytester.runpytest_subprocess("-p", "no:hypothesispytest", "-p", "no:xdist")
    result.assert_outcomes(passed=1, failed=2, errors=1)
    assert "did not end within 0.2 s" in result.stdout.str()
    assert "Hangs is stuck" in result.stdout.str()
    assert "leaked processes" in result.stdout.str()
