"""docs/gnuradio.md's first steps, with GNU Radio's own compiler and runtime."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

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
    subprocess.run(
        ["grcc", "-o", ".", GRC / "live_estimate.grc", "pdus.grc"],
        env={**gnuradio.environment, "GRC_BLOCKS_PATH": str(GRC)},
        check=True,
        timeout=4 * real.TIMEOUT,
    )


def test_the_example_compiles_and_gets_estimates_back(compiled, gnuradio, ipc):
    assert f"zeromq.pull_msg_source('{ipc('pdus')}'" in Path("pdus.py").read_text()

    np.save("P.npy", Pilots.gaussian(256, 128, seed=1).matrix)
    transmitter = "run iq_transmitter --pilots P.npy --simulate --seed 1 --bursts 110 --out bursts.cf32"
    assert main([*transmitter.split(), "--truth", "truth.npy", "--inline"]) == 0
    beams = np.abs(np.fft.fft(np.load("truth.npy")[:, 0])).argmax(axis=1)

    receiver = (
        "-m streamblocks run iq_receiver --pilots P.npy --sparsity 16 --pass-tags --bursts 101 --inline"
    )
    addresses = ["--iq-address", ipc("iq"), "--estimate-address", ipc("estimates")]
    command = [sys.executable, *receiver.split(), "--input", ipc("iq"), "--send", ipc("estimates")]
    with subprocess.Popen(command) as process, gnuradio.start(RUN_EXAMPLE, *addresses) as example:
        try:
            for index in (0, 100):
                assert example.read_line() == f"estimate {index}: strongest beam {beams[index]}"
            assert process.wait(real.TIMEOUT) == 0
        finally:
            process.kill()
