import sys

from streamblocks.cli.main import main

FLOWGRAPH = r"""
from streamblocks import Flowgraph
from tests.probes import Counter, Discard, FailAt

print("chatter")
sink = Discard()
sink.name = 'a"] --> <b>\\'
graph = Flowgraph()
graph.connect(Counter(), FailAt(0), sink, lossy=True)
graph.run()
"""


def test_the_downlink_as_mermaid(capsys):
    assert main(["draw", "downlink", "--workers", "3"]) == 0
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "flowchart TD"
    assert sum("-->" in line for line in lines) == 6
    assert 'b0 -->|"truth: channel (1, 256)"| b5' in lines
    assert 'subgraph p0["3 replicas"]' in lines


def test_names_stay_text_and_nothing_runs(tmp_path, capsys):
    (path := tmp_path / "graph.py").write_text(FLOWGRAPH)
    assert main(["draw", str(path)]) == 0
    assert 'b2["a#34;#93; #45;#45;#62; #60;b#62;#92;"]' in capsys.readouterr().out
    assert main(["draw", str(path), "--format", "dot"]) == 0
    dot = capsys.readouterr().out
    assert dot.startswith("digraph")
    assert r'b2 [label="a\"] --> <b>\\"];' in dot
    assert dot.count("style=dashed") == 2


def test_blocks_lists_ports_and_parameters(capsys):
    assert main(["blocks"]) == 0
    listing = capsys.readouterr().out
    assert "input   truth: channel or beamspace_channel (Nr, Nt)" in listing
    assert "takes   pilots, sparsity=None" in listing
    assert main(["blocks", "awgn"]) == 0
    assert "Example: Awgn(" in capsys.readouterr().out


def test_another_package_adds_a_block(tmp_path, monkeypatch, capsys):
    (info := tmp_path / "extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[streamblocks.blocks]\nLouder = tests.probes:Scale\nBroken = no_such_module:Block\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    from streamblocks.blocks import Louder

    assert Louder is sys.modules["tests.probes"].Scale
    assert main(["blocks"]) == 0
    listing, errors = capsys.readouterr()
    assert "Louder\n" in listing
    assert "Broken" in errors
