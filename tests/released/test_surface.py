"""Programs written against a release keep working. Never edit the snapshots or the copied flowgraphs."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamblocks.phy import Pilots
from tests.released import surface

SNAPSHOTS = sorted(Path(__file__).parent.glob("*.json"))
every_release = pytest.mark.parametrize(
    "released", [json.loads(path.read_text()) for path in SNAPSHOTS], ids=[path.stem for path in SNAPSHOTS]
)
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
def test_names_and_signatures_stay(released, part, describe):
    now = describe()
    assert released[part].keys() - now.keys() == set()
    assert {name: found for name, old in released[part].items() if (found := breaks(old, now[name]))} == {}


@every_release
def test_flags_stay(released):
    now = surface.commands()
    copied = {f"run {p.stem}": surface.flowgraph_flags(p) for p in surface.COPIED_FLOWGRAPHS.glob("*.py")}
    for command, flags in [*now.items(), *copied.items()]:
        before = released["commands"].get(command, flags)
        assert [flag for flag in flags.keys() - before.keys() if flags[flag]["required"]] == []
        for flag, old in before.items():
            new = flags[flag]
            assert (new["nargs"], new["default"]) == (old["nargs"], old["default"]), (command, flag)
            assert new["required"] <= old["required"], (command, flag)
            assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), (command, flag)
    assert released["commands"].keys() <= now.keys()


def test_copied_flowgraphs_still_run(tmp_path):
    shutil.copytree(surface.COPIED_FLOWGRAPHS, tmp_path, dirs_exist_ok=True)
    np.save(tmp_path / "P.npy", Pilots.gaussian(64, 48, seed=1).matrix)

    def run(line):
        command = [sys.executable, *line.split(), "--json", "--inline"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert run("downlink.py --bursts 50")["nmse_db"] < -36
    assert run("compare.py --bursts 50 --methods omp ls")["nmse_db"] < -36
    run("iq_transmitter.py --pilots P.npy --simulate --snr-db 30 --bursts 9 --seed 1 --out air.cf32")
    assert run("iq_receiver.py --pilots P.npy --input air.cf32 --sparsity 16 --out H.npy")["bursts"] == 9
