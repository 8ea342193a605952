import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamblocks.cli.main import main
from streamblocks.phy import Pilots
from tests.cli.outside_methods import install
from tests.commands import COMMAND, streamblocks

DOWNLINK = Path(__file__).parents[2] / "flowgraphs" / "downlink.py"

OWN_FLOWGRAPH = """
from streamblocks import Block, Flowgraph, Frame
from streamblocks.blocks import (
    Awgn, BeamspaceTransform, ChannelSource, DcGpsrEstimator, PilotTransmitter, RateEvaluator,
)
from streamblocks.phy import Pilots

GAIN = 0.5

class Amplifier(Block):
    def process(self, frame):
        if frame.seq == 0:
            print("chatter")
        return frame.replace(data=frame.data * GAIN)

pilots = Pilots.gaussian(antennas=256, length=128, seed=1)
source = ChannelSource(antennas=256, paths=3, count=200, seed=2)
evaluator = RateEvaluator(snr_db=30, pilot_length=128, coherence=600)
graph = Flowgraph()
graph.connect(source, PilotTransmitter(pilots), Amplifier(), Awgn(snr_db=30, seed=3), BeamspaceTransform(),
              DcGpsrEstimator(pilots, sparsity=16), evaluator.port("estimate"))
graph.connect(source, evaluator.port("truth"))
print(graph.run())
"""


@pytest.fixture
def downlink(capfd):
    """In this process, which saves starting an interpreter."""

    def run(*arguments):
        status = main(["run", "downlink", "--inline", "--json", *map(str, arguments)])
        output, errors = capfd.readouterr()
        assert status == 0, errors
        return json.loads(output)

    return run


def test_the_main_job_from_any_directory(tmp_path, downlink):
    done = streamblocks("run", "downlink", "--bursts", 2000, "--snr-db", 30, "--json", cwd=tmp_path)
    report = json.loads(done.stdout)
    assert (report["bursts"], report["dropped"], report["late"], report["processes"]) == (2000, 0, 0, 6)
    assert report["nmse_db"] <= -37.5
    assert 7.5 < report["spectral_efficiency"] < (1 - 128 / 600) * np.log2(1001)
    assert report["bursts_per_second"] > 0 < report["latency_us"]["p50"] <= report["latency_us"]["max"]
    assert report["nmse_db"] == pytest.approx(downlink("--bursts", 2000)["nmse_db"], abs=0.01)


def test_four_receive_antennas_agree_between_placements(downlink):
    options = ["--bursts", "200", "--rx-antennas", "4", "--seed", "5", "--double"]
    command = [sys.executable, DOWNLINK, *options, "--json", "--workers", "2", "--fuse"]
    spread = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=240).stdout)
    assert spread["processes"] == 3
    assert spread["nmse_db"] == pytest.approx(downlink(*options)["nmse_db"], abs=1e-6)
    assert spread["nmse_db"] < -36


def test_a_file_with_its_own_block_under_python_and_under_run(tmp_path):
    (path := tmp_path / "mine.py").write_text(OWN_FLOWGRAPH)
    plain = subprocess.run([sys.executable, path], capture_output=True, text=True, check=True, timeout=240)
    assert "200 bursts" in plain.stdout
    assert "NMSE -6.0 dB" in plain.stdout
    assert "truncated to the 16 largest beams" in plain.stdout
    assert streamblocks("run", path, "--inline").stdout.count("200 bursts") == 1
    done = streamblocks("run", path, "--json")
    assert json.loads(done.stdout)["processes"] == 7
    assert "chatter" in done.stderr


def test_an_option_that_the_file_never_reads_is_refused(tmp_path):
    (path := tmp_path / "mine.py").write_text(OWN_FLOWGRAPH)
    assert "unrecognized arguments: --jsn" in streamblocks("run", path, "--jsn", status=2).stderr


def test_only_a_report_that_was_printed_is_not_printed_again(tmp_path, capfd):
    for ending in ("text = str(graph.run())", "print(graph.run())", ""):
        (path := tmp_path / "mine.py").write_text(OWN_FLOWGRAPH.replace("print(graph.run())", ending))
        assert main(["run", str(path), "--inline"]) == 0
        assert capfd.readouterr().out.count("200 bursts") == 1


def test_the_options_reach_only_the_graph_that_a_file_launches(tmp_path, capfd):
    ending = """
from streamblocks.cli import launch
def build(args):
    assert graph.run("inline").deadline is None
    return graph
launch(build)
"""
    (path := tmp_path / "mine.py").write_text(OWN_FLOWGRAPH.replace("print(graph.run())", ending))
    assert main(["run", str(path), "--inline", "--json", "--deadline", "7"]) == 0
    assert json.loads(capfd.readouterr().out)["deadline"] == 7


def test_a_failing_block_gives_status_1(tmp_path):
    (path := tmp_path / "mine.py").write_text(OWN_FLOWGRAPH.replace("* GAIN", "* MISSING"))
    done = streamblocks("run", path, "--json", "--inline", status=1)
    assert done.stdout == ""
    assert done.stderr.splitlines()[-1].startswith("streamblocks: block Amplifier failed: NameError")


def test_a_terminal_shows_progress():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", "downlink", "--bursts", "0", "--rate", "500", "--fuse"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        while b"NMSE" not in shown:
            shown += os.read(ours, 4096)
        process.terminate()
        summary = process.communicate(timeout=60)[0]
    os.close(ours)
    assert summary.startswith(b"Interrupted after")


def test_own_pilots_and_channels(tmp_path, downlink):
    rng = np.random.default_rng(0)
    beams = np.zeros((30, 32), complex)
    beams[:, [3, 20]] = rng.standard_normal((30, 2))
    np.save(tmp_path / "h.npy", np.fft.ifft(beams))
    np.save(tmp_path / "p.npy", Pilots.rademacher(32, 20, seed=1).matrix.T)
    report = downlink("--channels", tmp_path / "h.npy", "--pilots", tmp_path / "p.npy", "--sparsity", 2)
    assert report["bursts"] == 30
    assert report["nmse_db"] < -35
    assert "untruncated" in report["blocks"]["ChannelSource"]["setting"]


def test_a_fading_stream_goes_to_auto(downlink):
    report = downlink("--doppler", 0.01, "--bursts", 100, "--pilot-length", 32)
    assert report["blocks"]["Estimator"]["setting"].startswith("auto")
    assert report["nmse_db"] < -30


def test_a_cycle_and_a_warning_with_replicas_in_processes(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "h.npy", rng.standard_normal((5, 8, 60, 2)) @ [1, 1j])
    cycle = rng.standard_normal((3, 8, 16, 2)) @ [1, 1j]
    np.savez(tmp_path / "both.npz", P=cycle, R=np.ones((2, 16)))
    options = "--channels h.npy --antenna-axis 1 --array unknown --pilots both.npz --workers 2 --fuse --json"
    install(tmp_path, monkeypatch)
    done = streamblocks("run", "downlink", *options.split(), "--method", "worried", cwd=tmp_path)
    report = json.loads(done.stdout)
    assert (report["bursts"], report["processes"]) == (300, 3)
    assert -32 < report["median_nmse_db"] < -28
    stateful, worry = report["blocks"]["Estimator"]["summary"]["warnings"]
    assert "'worried' runs as replicas" in stateful
    assert done.stderr.splitlines() == [f"streamblocks: warning: {each}" for each in (stateful, worry)]


def test_ray_traced_channels(outside_data, downlink):
    options = ["--channels", outside_data / "raytraced_ula256.npy", "--pilot-length", 128]
    assert downlink(*options, "--method", "dc-gpsr")["nmse_db"] <= -16
    report = downlink(*options, "--bursts", 100)
    assert report["blocks"]["Estimator"]["setting"].startswith("auto")
    assert report["nmse_db"] <= -35


def test_cdl_channels(outside_data, downlink):
    file = outside_data / "H_16x64_MIMO_CDL_A_ULA_test.mat"
    report = downlink(
        "--channels",
        file,
        "--variable",
        "hest",
        "--antenna-axis",
        1,
        "--pilot-length",
        32,
        "--method",
        "dc-gpsr",
    )
    assert report["bursts"] == 16 * 51
    assert report["nmse_db"] < -10


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run downlink --method magic", "unknown method 'magic'"),
        ("run downlink --sparsity 200", "sparsity 200 is above the pilot length 128"),
        ("run downlink --pilot-length 8", "sparsity 16 is above the pilot length 8"),
        ("run downlink --channels missing.npy", "missing.npy: no such file"),
        ("run downlink --channels nan.npy", "NaN"),
        ("run downlink --channels good.npy --antennas 9", "9"),
        ("run downlink --pilots good.npy", "the pilots must be (256, L)"),
        ("run downlink --snr-db nan", "snr_db must be a finite number"),
        ("run downlink --bursts -1", "--bursts must be at least 0"),
        ("run downlink --bursts many", "invalid int value"),
        ("run downlink --rate 0", "rate must be above 0"),
        ("run downlink --seed -5", "seed must be at least 0"),
        ("run downlink --workers 0", "--workers must be at least 1"),
        ("run downlink --antennas 99999999999", "antennas must be at most"),
        ("run downlink --pilot-length 700", "do not fit a coherence block"),
        ("run downlink --keep-beams 0 --memory --workers 2", "cannot run as replicas"),
        ("run downlink --time-budget 1", "--time-budget does not apply to the method dc-gpsr"),
        ("run downlink --array 4x4 --antennas 9", "4x4 has 16 antennas, but antennas is 9"),
        ("run downlink --rx-array 2x2 --rx-antennas 3", "2x2 has 4 antennas, but rx_antennas is 3"),
        ("run downlink --array 2x4 --pilots good.npy", "2x4 has 8 antennas, but the pilots have 4"),
        ("run downlink --array 4x4 --spacing 1,2,3", "not 3 numbers"),
        ("run downlink --spacing wide", "'wide' is not a number"),
        ("run downlink --pilot-cycle 0", "the pilot cycle must be at least 1"),
        ("run downlink --antennas 4 --pilots good.npy --pilot-cycle 2", "good.npy holds a cycle of 1"),
        ("run downlink --method gpsr:rho", "write options as gpsr:key=value"),
        ("run downlink --method omp:array=4x4", "has no option 'array'"),
        ("run downlink --save-array a.npz", "--save-array does not apply to the method dc-gpsr"),
        ("run compare --save-array a.npz", "--save-array applies to none of the methods"),
        ("run downlink --method auto --save-array a.npz --workers 2", "only with memory"),
        ("run downlink --method auto --save-array a.csv", "must end in .npz or .mat"),
        ("run downlink --channels good.npy --array unknown --save-array a.npz", "an unknown array"),
        ("run downlink --colour", "unrecognized arguments"),
        ("run nowhere.py", "no such file, and no shipped flowgraph"),
        ("run good.npy", "not valid Python"),
        ("run empty.py", "ran no flowgraph"),
        ("draw empty.py", "builds no flowgraph"),
        ("blocks Nothing", "unknown block"),
        ("fly", "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, cause, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    np.save("good.npy", np.ones((4, 8)))
    np.save("nan.npy", np.full((4, 8), np.nan))
    Path("empty.py").touch()
    assert main(arguments.split()) == 2
    output, errors = capfd.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert cause in errors
