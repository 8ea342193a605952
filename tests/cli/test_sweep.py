import json
import os
import signal
import subprocess
import sys

import pytest

from streamblocks.cli.main import main
from streamblocks.experiments import read_results
from tests.experiments import plugin_estimators

SMALL = ["sweep", "--antennas", "16", "--pilot-length", "12", "--keep-beams", "3", "--samples", "4"]


def test_lists_ranges_table_json_and_plot(tmp_path, capsys):
    out, plot = tmp_path / "out.csv", tmp_path / "plot.png"
    axes = ["--methods", "sd:paths=1,window=2,ls", "--method", "gpsr:rho=0.1", "--snr-db", "-10:0:5", "7.5"]
    assert main([*SMALL, *axes, "--workers", "1", "--out", str(out)]) == 0
    table = capsys.readouterr().out
    results = read_results(out)
    assert results.setting["methods"] == ["sd:paths=1,window=2", "ls", "gpsr:rho=0.1"]
    assert results.setting["snr_db"] == [-10, -5, 0, 7.5]
    assert all(f"{point.nmse_db:.2f} +- " in table for point in results.points)

    assert main(["sweep", "--show", str(out), "--json", "--plot", str(plot)]) == 0
    assert json.loads(capsys.readouterr().out)["points"] == list(map(vars, results.points))
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_arrays_and_the_cycle_reach_the_setting(capsys):
    arrays = "--array 2x4x2p --spacing 0.7 0.5 --rx-array 2 --pilot-cycle 3 --methods ls --workers 1 --json"
    assert main([*SMALL, *arrays.split()]) == 0
    wanted = {"array": "2x4x2p", "spacing": [0.7, 0.5], "rx_array": "2", "rx_antennas": 2, "pilot_cycle": 3}
    assert wanted.items() <= json.loads(capsys.readouterr().out)["setting"].items()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--snr-db", "0:10:0"], "START:STOP:STEP"),
        (["--snr-db", "nan"], "finite"),
        (["--snr-db", "0:1e9:1"], "1 to 10000 values"),
        (["--out", "results.txt"], ".csv or .json"),
        (["--plot", "plot.doc"], ".png"),
        (["--plot", "nowhere/plot.png"], "no directory"),
        (["--workers", "0"], "workers must be at least 1"),
        (["--workers", "2", "--cluster", "tcp://127.0.0.1:1"], "not both"),
        (["--cluster", "pigeon://coop"], "no Dask scheduler"),
        (["--show", "a.csv"], "--show runs nothing"),
    ],
)
def test_bad_arguments_give_one_line(arguments, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*SMALL, *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("how", "workers"), [("ctrl-c", 2), ("kill", 2), ("kill", 1)])
def test_an_interrupted_sweep_leaves_no_process_and_resumes(how, workers, tmp_path, monkeypatch, capsys):
    plugin_estimators.install(tmp_path, monkeypatch)
    arguments = [*SMALL, "--methods", "ls", "stalling", "--out", str(tmp_path / "out.json")]
    process = subprocess.Popen(
        [sys.executable, "-m", "streamblocks", *arguments, "--workers", str(workers)],
        env=os.environ | {"STALL": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        assert process.stdout.readline().startswith("stalled")
        os.killpg(process.pid, signal.SIGINT) if how == "ctrl-c" else process.kill()
        errors = process.communicate(timeout=60)[1]  # the pipes close only when every worker has gone
    finally:
        process.kill()
    if how == "ctrl-c":
        assert process.returncode == 130
        assert "resumes" in errors
        assert "Traceback" not in errors

    assert main([*arguments, "--workers", "1"]) == 0
    assert workers > 1 or "resuming with 4 of 8 tasks done" in capsys.readouterr().err
    assert main([*arguments[:-1], str(tmp_path / "whole.json"), "--workers", "1"]) == 0
    assert (tmp_path / "out.json").read_bytes() == (tmp_path / "whole.json").read_bytes()
