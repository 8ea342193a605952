"""docs/guides/gnuradio.md's first steps, with GNU Radio's own compiler and runtime."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamblocks.blocks import GnuRadioSource
from streamblocks.cli.main import main
from streamblocks.phy import Pilots
from tests import gnuradio as real
from tests.blocks.network import peers

gnuradio, ipc = real.gnuradio, peers.ipc

GRC = Path(__file__).parents[2] / "grc"

PDU_EXAMPLE = """
options:
  parameters: {id: pdus, generate_options: no_gui, run_options: run}
  states: {}
blocks:
- {name: source, id: streamblocks_estimate_pdu_source, parameters: {address: "ADDRESS"}, states: {}}
- {name: debug, id: blocks_message_debug, parameters: {}, states: {}}
connections:
- [source, out, debug, store]
metadata: {file_format: 1}
"""

RUN_EXAMPLE = """
    import runpy, sys
    sys.path.insert(0, ".")
    runpy.run_path("live_estimate.py", run_name="__main__")
"""


@pytest.fixture
def compiled(gnuradio, unavailable, tmp_path, monkeypatch, ipc):
    if not shutil.which("grcc"):
        unavailable("no grcc: install gnuradio")
    monkeypatch.chdir(tmp_path)
    Path("pdus.grc").write_text(PDU_EXAMPLE.replace("ADDRESS", ipc("pdus")))
    monkeypatch.setenv("HOME", str(tmp_path))
    for variable in ("GRC_HIER_PATH", "XDG_STATE_HOME"):
        monkeypatch.delenv(variable, raising=False)
    assert main(["grc"]) == 0
    subprocess.run(
        ["grcc", "-o", ".", GRC / "live_estimate.grc", "pdus.grc"],
        env={**gnuradio.environment, "HOME": str(tmp_path)},
        check=True,
        timeout=4 * real.TIMEOUT,
    )


def test_the_example_compiles_and_gets_estimates_back(compiled, gnuradio, ipc):
    # Releases before 3.8.2 take no third argument.
    assert f"zeromq.pull_msg_source('{ipc('pdus')}', 100)" in Path("pdus.py").read_text()

    np.save("P.npy", Pilots.gaussian(256, 128, seed=1).matrix)
    transmitter = "run iq_transmitter --pilots P.npy --simulate --seed 1 --bursts 110 --out bursts.cf32"
    assert main([*transmitter.split(), "--truth", "truth.npy", "--inline"]) == 0
    beams = np.abs(np.fft.fft(np.load("truth.npy")[:, 0])).argmax(axis=1)

    receiver = "-m streamblocks run iq_receiver --pilots P.npy --sparsity 16 --pass-tags --inline"
    receiver += " --samples-per-symbol 4 --bursts 111 --idle-timeout 3 --out H.npy"
    addresses = ["--iq-address", ipc("iq"), "--estimate-address", ipc("estimates"), "--repeat", "0"]
    command = [sys.executable, *receiver.split(), "--input", ipc("iq"), "--send", ipc("estimates")]
    with subprocess.Popen(command) as process, gnuradio.start(RUN_EXAMPLE, *addresses) as example:
        try:
            for index in (0, 100):
                assert example.read_line() == f"estimate {index}: strongest beam {beams[index]}"
            assert process.wait(real.TIMEOUT) == 0
        finally:
            process.kill()
    assert len(np.load("H.npy")) == 110  # it played once


FINITE = """
    import sys, time
    from gnuradio import blocks, gr, zeromq

    graph = gr.top_block()
    sink = eval(sys.argv[1])
    graph.connect(blocks.null_source(8), blocks.head(8, 3_000_000), sink)
    print(sink.last_endpoint())
    graph.start()
    while sink.nitems_read(0) != (sent := (time.sleep(0.1), sink.nitems_read(0))[1]) or not sent:
        pass
    print(sent)
    input()
"""


def test_the_iq_sink_leaves_little_for_gnu_radio_to_discard_when_a_flowgraph_ends(gnuradio):
    """With a receiver that takes nothing, the flowgraph must be held up instead of running to its end."""
    (make,) = re.findall(r"make: (.*)", (GRC / "streamblocks_iq_sink.block.yml").read_text())
    sink = make.replace("${antennas}", "1").replace("${address}", repr(peers.ANY_PORT))
    with (
        gnuradio.start(FINITE, sink) as flowgraph,
        peers.started(GnuRadioSource(flowgraph.read_line(), pass_tags=True)),
    ):
        assert int(flowgraph.read_line()) < 2_000_000
