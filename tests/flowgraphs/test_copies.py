"""People copy flowgraph files: the shipped ones must suit that, and old copies must honour their options."""

import ast
import importlib
import json
import runpy
from argparse import ArgumentParser
from unittest import mock

import numpy as np
import pytest
import zmq

from streamblocks import InputError
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import Flags
from streamblocks.cli.failures import Parser
from streamblocks.cli.main import main
from streamblocks.estimators.registry import estimator_class
from streamblocks.phy import AntennaArray, nmse_db
from tests.blocks.network import peers
from tests.blocks.network.peers import ANY_PORT, END, TIMEOUT, message, read_until_end
from tests.phy.air.link import gaussian
from tests.released import surface

peer = peers.peer

SHIPPED = sorted(surface.SHIPPED_FLOWGRAPHS.glob("*.py"))
PANELS = "--array 4x8 --rx-array 2x2"

both_releases = pytest.mark.parametrize(
    "folder", [surface.SHIPPED_FLOWGRAPHS, surface.FIRST_FLOWGRAPHS], ids=["today", "released"]
)


@pytest.fixture
def run(folder, tmp_path, monkeypatch, capfd):
    """Gives the report, or the error's line if it must fail."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        name, *options = line.split()
        assert main(["run", str(folder / f"{name}.py"), *options, "--inline", "--json"]) == status
        printed, errors = capfd.readouterr()
        return errors if status else json.loads(printed)

    return run


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_flowgraph_uses_only_public_names(path):
    for module, name in surface.imports_of(path):
        assert module in surface.PACKAGES
        assert name in importlib.import_module(module).__all__
    for node in ast.walk(ast.parse(path.read_text())):
        assert not (isinstance(node, ast.Import) and "streamblocks" in ast.unparse(node))
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))


@pytest.mark.parametrize("path", sorted(surface.FIRST_FLOWGRAPHS.glob("*.py")), ids=lambda path: path.stem)
def test_a_first_copy_has_the_flags_of_0a5e46b_and_no_more(path):
    with mock.patch("streamblocks.cli.launch") as launch:
        runpy.run_path(str(path), run_name="__main__")
    launch.call_args.args[1](parser := ArgumentParser())
    frozen = json.loads((surface.COPIED_FLOWGRAPHS.parent / "0a5e46b.json").read_text())["commands"]
    offered = {flag for each in (parser, parser.later_flags) for flag in each._option_string_actions}
    assert offered == frozen[f"run {path.stem}"].keys()


def test_a_new_option_does_not_reach_a_first_copy_and_has_its_default():
    def add_options(parser):
        for flag in ("--first", "--later", "--new"):
            parser.add_argument(flag, type=int, default=0)

    group = OptionGroup(add_options, Flags("--first", "--later"))
    group.add(parser := Parser())
    assert vars(group.read(parser.parse_args(["--first=1", "--later=2"]))) == {
        "first": 1,
        "later": 2,
        "new": 0,
    }
    with pytest.raises(InputError, match="unrecognized arguments: --new"):
        parser.parse_args(["--new=3"])


@both_releases
@pytest.mark.parametrize("name", ["downlink", "compare"])
def test_simulated_panels_and_a_cycle(run, name):
    options = "--spacing 0.7,0.5 --pilot-cycle 3 --pilot-length 20 --keep-beams 3 --bursts 30 --method omp"
    report = run(f"{name} {PANELS} {options}")
    assert report["nmse_db"] < -33
    settings = [block["setting"] for block in report["blocks"].values()]
    assert all(words in settings[0] for words in ("Nt = 32, Nr = 4", "0.7 x 0.5"))
    assert "cycle of 3" in settings[1]
    assert "omp, array 4x8, sparsity 3, noise estimated" in settings


@both_releases
@pytest.mark.parametrize("name", ["downlink", "compare"])
def test_a_band(run, name):
    report = run(f"{name} {PANELS} --band 16 --delay-spread 1.5 --pilot-length 48 --bursts 3 --method auto")
    assert report["nmse_db"] < -30
    settings = " ".join(block["setting"] for block in report["blocks"].values())
    assert "16 subcarriers, delay spread 1.5 taps" in settings
    assert "delays from -2 to 14 taps" in settings

    np.savez("H.npz", H=np.ones((12, 2, 4)), comb=np.arange(0, 12, 2))
    stored = "--channels H.npz --subcarrier-axis 0 --subcarriers H.npz --subcarriers-variable comb"
    report = run(f"{name} {stored} --method ls")
    assert report["bursts"] == 2
    assert "L = 6 in a band of 12" in " ".join(block["setting"] for block in report["blocks"].values())


@both_releases
@pytest.mark.parametrize("line", ["iq_transmitter --out x.cf32", "iq_receiver --input P.npy --out H.npy"])
def test_single_carrier_bursts_refuse_a_band(run, line):
    np.save("P.npy", np.eye(4) * 1j)
    assert "have no subcarriers" in run(f"{line} --pilots P.npy --band 4", status=2)


@both_releases
def test_the_array_finds_the_antenna_axis_and_is_saved(run, monkeypatch):
    learned = AntennaArray.parse("2x4").with_gains(np.arange(1, 9))
    monkeypatch.setattr(estimator_class("auto"), "calibrated_array", property(lambda _: learned), False)
    np.save("h.npy", np.ones((8, 3)))
    assert run("compare --channels h.npy --array 2x4 --methods ls auto --save-array a.npz")["bursts"] == 3
    np.testing.assert_array_equal(AntennaArray.parse("a.npz").gains, np.arange(1, 9))


@both_releases
@pytest.mark.parametrize(
    "line", ["downlink --antennas 8 --keep-beams 2 --method ls", "iq_transmitter --out x.cf32"]
)
def test_pilots_in_parts_and_conjugated(run, line):
    np.save("P.npy", np.random.default_rng(0).standard_normal((8, 6, 2)))
    report = run(f"{line} --pilots P.npy --pilots-parts-axis 2 --pilots-conjugate --bursts 2")
    (taken,) = report["inputs"]
    assert (taken["sample_type"], taken["shape"], taken["remarks"][-1]) == (
        "complex128",
        [8, 6],
        "conjugated",
    )


@both_releases
def test_the_iq_pair_on_panels(run):
    np.save("P.npy", pilots := gaussian(np.random.default_rng(0), 32, 20))
    sending = "--simulate --keep-beams 2 --bursts 5 --seed 1 --snr-db 50 --truth T.npy --out air.cf32"
    receiving = "--input air.cf32 --vlen 4 --method omp:sparsity=2 --out H.npy"
    run(f"iq_transmitter --pilots P.npy {PANELS} {sending}")
    run(f"iq_receiver --pilots P.npy {PANELS} {receiving}")
    assert nmse_db(np.load("H.npy"), np.load("T.npy")) < -35

    np.save("cycle.npy", [pilots, pilots[::-1]])
    pulses = f"--pilots cycle.npy {PANELS} --rolloff 0.2"
    run(f"iq_transmitter {pulses} {sending} --samples-per-symbol 2.5")
    run(f"iq_receiver {pulses} {receiving} --symbol-rate 2e5 --sample-rate 5e5")
    assert nmse_db(np.load("H.npy"), np.load("T.npy")) < -35

    for line in (f"iq_transmitter {sending}", f"iq_receiver {receiving}"):
        assert "4x5 has 20 antennas, but the pilots have 32" in run(f"{line} --pilots P.npy --array 4x5", 2)
    assert "needs a channel" in run("iq_transmitter --pilots P.npy --rx-array 2x2 --out x.cf32", status=2)


@pytest.mark.parametrize(
    "folder", [surface.SHIPPED_FLOWGRAPHS, *sorted(surface.COPIED_FLOWGRAPHS.iterdir())], ids=lambda f: f.name
)
def test_the_service_on_panels_with_a_cycle_gaps_and_replicas(folder, tmp_path, peer):
    rng, numbers = np.random.default_rng(0), [0, 1, 4, 5, 9, 11, 12]
    np.save(tmp_path / "P.npy", cycle := gaussian(rng, 3, 32, 20))
    beams = np.zeros((2, 2, 4, 8), complex)
    beams[0, 0, 1, 2], beams[1, 0, 3, 3], beams[1, 1, 0, 7] = 1, 2j, -3
    channel = np.fft.ifftn(beams).reshape(4, 32)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("streamblocks.cli.launch", lambda *given: launched.extend(given))
        launched = []
        runpy.run_path(str(folder / "estimator_service.py"), run_name="__main__")
    build, options = launched
    options(parser := ArgumentParser())
    line = f"--input {ANY_PORT} --output {ANY_PORT} {PANELS} --method omp --sparsity 1 --workers 2"
    with build(parser.parse_args([*line.split(), "--pilots", f"{tmp_path}/P.npy"])).start("threads") as graph:
        blocks = graph.report().blocks
        client = peer(zmq.PUSH, blocks["FrameSource"].summary["endpoint"])
        for seq in numbers:
            client.send(message(seq, channel @ cycle[seq % 3]))
        client.send(message(13, channel[:3] @ cycle[1]))
        client.send(END)
        answers = read_until_end(peer(zmq.PULL, blocks["FrameSink"].summary["endpoint"]))
        assert graph.wait(TIMEOUT).blocks["FrameSource"].summary["bad_frames"] == 1
    np.testing.assert_allclose([answer["data"] for answer in answers], [channel] * len(numbers), atol=1e-5)
