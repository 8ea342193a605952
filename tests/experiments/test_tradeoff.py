"""Sweeps with feedback, and the command that draws them."""

import json

import numpy as np
import pytest

from streamblocks import InputError
from streamblocks.cli.main import main
from streamblocks.experiments import Sweep, plot_results, read_results, run_sweep
from tests.feedback.reports import noise
from tests.feedback.test_coders import SIGNS

SMALL = {"channels": "cdl-a", "array": "2px2x2", "band": 4, "users": 2, "samples": 3}


def test_one_command_writes_the_table_and_the_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["tradeoff", "--samples", "3", "--users", "1", "--band", "12", "--workers", "1"]) == 0
    assert "etype2:combination=6" in capsys.readouterr().out and (tmp_path / "tradeoff.png").stat().st_size
    panels = plot_results("tradeoff.csv").axes
    assert [axes.get_ylabel() for axes in panels] == ["SGCS", "Sum rate (bit/s/Hz)"]
    curves = {line.get_label(): line for line in panels[0].lines}
    (point,) = read_results("tradeoff.csv").select(feedback="adaptive:bits=247,memory=false")
    assert curves["Adaptive, no memory"].get_xydata()[-1].tolist() == [point.feedback_bits, point.sgcs]
    assert len(curves["Enhanced Type II"].get_xdata()) == 6


def test_a_sweep_scores_as_the_flowgraph_does(tmp_path, capsys):
    np.save(file := tmp_path / "users.npy", noise(0, 1, 3, 2, 8, 4) + 0.3 * noise(1, 6, 3, 2, 8, 4))
    shared = ["--channels", str(file), "--array", "2px4", "--band", "4", "--users", "2", "--layers", "2"]
    shared += ["--feedback", "type1", "--feedback-delay", "2", "--method", "ls", "--snr-db", "80", "--json"]
    assert main(["sweep", *shared, "--workers", "1"]) == 0
    (point,) = json.loads(capsys.readouterr().out)["points"]
    assert main(["run", "fdd", *shared, "--inline"]) == 0
    report = json.loads(capsys.readouterr().out)
    for key in ("sgcs", "sum_rate", "feedback_bits"):
        assert point[key] == pytest.approx(report[key], rel=1e-4)


def test_the_users_codec_reaches_the_workers_and_is_part_of_the_setting(tmp_path):
    (file := tmp_path / "mine.py").write_text(SIGNS)
    sweep = Sweep(feedback=[f"{file}:Signs", "ideal"], **SMALL)
    results = run_sweep(sweep, tmp_path / "out.json", workers=2)
    assert results.points == run_sweep(sweep, workers=1).points
    assert [point.feedback_bits for point in results.points] == [2 * 8 * 4, 64 * 8 * 4]
    file.write_text(SIGNS.replace("> 0", "> 0.1"))
    with pytest.raises(InputError, match="has changed"):
        run_sweep(sweep, tmp_path / "out.json", workers=1)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"feedback": ()}, "users needs feedback"),
        ({"methods": "crb"}, "no estimate to feed back"),
        ({"subbands": 3}, "3 subbands do not divide"),
        ({"feedback_delay": 3}, "needs more samples"),
        ({"precoder": "zf", "users": 9}, "cannot separate 9 streams"),
        ({"channels": np.ones((3, 1, 8, 4))}, "its axes must be"),
        ({"channels": np.ones((3, 2, 1, 8, 4)), "band": None}, "give that as the band"),
    ],
)
def test_bad_settings_are_refused_before_anything_runs(setting, cause):
    with pytest.raises(InputError, match=cause):
        run_sweep(Sweep(**{"feedback": "ideal"} | SMALL | setting), workers=1)
