"""Programs written against a release keep working. Never edit the snapshots or the copied flowgraphs."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamblocks import estimate
from streamblocks.cli.main import main
from streamblocks.phy import FadingChannel, Pilots, add_noise, nmse_db
from tests.released import surface

RELEASES = sorted(folder.name for folder in surface.COPIED_FLOWGRAPHS.iterdir())
SNAPSHOTS = {name: json.loads((Path(__file__).parent / f"{name}.json").read_text()) for name in RELEASES}
every_release = pytest.mark.parametrize("release", RELEASES)
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new):
    """The parameters through which a call that fitted `old` could fail, or mean something else."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        moved = kind in POSITIONAL and (new_place, new_kind) != (place, kind)
        if new_kind is None or moved or default not in (None, new_default):
            broken.append(name)
    return broken + [name for name, (_, kind, default) in now.items() if not default and "VAR_" not in kind]


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_the_comparison_notices_a_break(changed, broken):
    assert breaks(surface.parameters(lambda a, b=1, *, c=2: 0), surface.parameters(changed)) == broken


@every_release
@pytest.mark.parametrize(
    ("part", "describe"), [("names", surface.names), ("methods", surface.method_options)]
)
def test_names_and_signatures_stay(release, part, describe):
    released, now = SNAPSHOTS[release], describe()
    assert released[part].keys() - now.keys() == set()
    assert {name: found for name, old in released[part].items() if (found := breaks(old, now[name]))} == {}


@pytest.mark.filterwarnings("ignore::streamblocks.estimators.EstimateWarning")
@pytest.mark.parametrize(("method", "defaults"), SNAPSHOTS["0a5e46b"]["wideband methods"].items())
def test_wideband_options_and_their_defaults_stay(method, defaults):
    pilots = surface.wideband_pilots()
    channels = FadingChannel(4, seed=1, band=16).advance(3)
    clean = np.einsum("brnm,nm->brm", channels[..., pilots.subcarriers], pilots.matrix)
    received = add_noise(np.random.default_rng(0), clean, 30)
    options = {key: ast.literal_eval(default) for key, default in defaults.items()}
    told, untold = (estimate(pilots, received, method=method, **each).channel for each in (options, {}))
    np.testing.assert_allclose(told, untold)


@every_release
def test_flags_stay(release):
    released, now = SNAPSHOTS[release], surface.commands()
    copies = (surface.COPIED_FLOWGRAPHS / release).glob("*.py")
    copied = {f"run {path.stem}": surface.flowgraph_flags(path) for path in copies}
    for command, flags in [*now.items(), *copied.items()]:
        before = released["commands"].get(command, flags)
        assert [flag for flag in flags.keys() - before.keys() if flags[flag]["required"]] == []
        for flag, old in before.items():
            new = flags[flag]
            assert (new["nargs"], new["default"]) == (old["nargs"], old["default"]), (command, flag)
            assert new["required"] <= old["required"], (command, flag)
            assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), (command, flag)
    assert released["commands"].keys() <= now.keys()


@pytest.fixture
def run(release, tmp_path, monkeypatch, capfd):
    """Runs one of that release's files, and gives its report. test_copies.py runs the service."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        name, *options = line.split()
        path = surface.COPIED_FLOWGRAPHS / release / f"{name}.py"
        assert main(["run", str(path), *options, "--json", "--inline"]) == 0
        return json.loads(capfd.readouterr().out)

    return run


@every_release
def test_copied_flowgraphs_still_run(run):
    np.save("P.npy", Pilots.gaussian(64, 48, seed=1).matrix)
    assert run("downlink --bursts 50")["nmse_db"] < -36
    assert run("compare --bursts 50 --methods omp ls")["nmse_db"] < -36
    run("iq_transmitter --pilots P.npy --simulate --snr-db 30 --bursts 9 --seed 1 --truth T.npy --out x.cf32")
    run("iq_receiver --pilots P.npy --input x.cf32 --sparsity 16 --out H.npy")
    assert nmse_db(np.load("H.npy"), np.load("T.npy")) < -20


@pytest.mark.parametrize("release", ["0a5e46b"])
def test_copied_ofdm_flowgraphs_still_run(run):
    signal = "--signal nr-srs:prbs=24 --sample-rate 15.36e6"
    run(f"ofdm_transmitter {signal} --bursts 6 --out x.cf32")
    assert run(f"ofdm_receiver {signal} --input x.cf32 --method ls --out H.npy")["bursts"] >= 5
    gains = abs(np.load("H.npy"))
    np.testing.assert_allclose(gains, gains.mean(), rtol=0.1)  # a cable is flat


@every_release
def test_a_copy_runs_as_a_script(release, tmp_path):
    script = surface.COPIED_FLOWGRAPHS / release / "downlink.py"
    command = [sys.executable, script, "--bursts", "3", "--method", "ls", "--json", "--inline"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["bursts"] == 3
