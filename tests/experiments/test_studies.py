"""A study on the user's own pilots and converters, which grows, is repeated and goes to print."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamblocks import InputError
from streamblocks.cli.main import main
from streamblocks.experiments import Sweep, plot_results, read_results, run_sweep, workers, write_table
from streamblocks.experiments.tasks import run_task
from streamblocks.phy import Pilots
from tests.experiments import plugin_estimators
from tests.experiments.test_result_files import DATA, SWEEP, interrupt_after

SMALL = Sweep(methods="ls", snr_db=10, pilot_lengths=16, antennas=8, channels="rayleigh", samples=60)
P = np.exp(2j * np.pi * np.outer(np.arange(8), np.arange(32)) / 8)  # orthogonal in each run of eight


def run(sweep=SMALL, out=None, **changes):
    return run_sweep(replace(sweep, **changes), out, workers=1)


@pytest.fixture
def computed(monkeypatch, tmp_path):
    points = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(workers, "run_task", lambda task: points.append(task.point) or run_task(task))
    return points


def test_own_pilots_give_the_closed_form_at_each_length_and_set_the_sizes():
    for point in run(matrices=P, pilot_lengths=[8, 32], samples=300).points:
        assert point.nmse_db == pytest.approx(-10 + 10 * np.log10(8 / point.pilot_length), abs=0.3)
    results = run_sweep(Sweep(methods="ls", snr_db=10, matrices=P, channels="rayleigh", samples=2), workers=1)
    assert (results.setting["antennas"], results.points[0].pilot_length) == (8, 32)


@pytest.mark.parametrize("array", ["linear", "2x2x2p"])
def test_random_phase_pilots_have_one_magnitude_on_the_antennas(array):
    np.testing.assert_allclose(abs(Pilots.draw("random-phase", 8, 5, 0, array=array).matrix), 8**-0.5)


def test_the_impairment_and_then_the_converter_act_on_the_antennas():
    seen = []

    def spy(S, R):
        seen.append(np.fft.fft(R.T, axis=0, norm="ortho"))
        return np.zeros((8, 4))

    run(methods=spy, rx_antennas=4, samples=1, adc_bits=[0, 2], impairment=lambda Y: Y * [[0], [1], [1], [1]])
    ideal, coarse = seen
    assert abs(ideal[0]).max() < 1e-12 < abs(ideal[1]).min()
    assert len(np.unique(coarse.real.round(9))) == 4


def test_an_impairment_draws_alike_in_any_process():
    sweep = replace(SMALL, impairment=lambda Y, rng: Y * np.exp(1j * rng.standard_normal(Y.shape)))
    assert run_sweep(sweep, workers=2) == (here := run(sweep))
    assert here.points[0].nmse_db > run().points[0].nmse_db + 3


def test_a_file_is_scaled_to_the_simulated_power_by_one_factor():
    powers = []

    def spy(S, R):
        powers.append(np.mean(abs(H := np.linalg.lstsq(S, R)[0]) ** 2))
        return H

    run(methods=spy, snr_db=200, channels=np.outer([1e-7, 3e-7], np.ones(8)), normalise_channels=True)
    assert powers == pytest.approx([0.6, 5.4])


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_the_median_the_errors_and_the_time_are_stored(tmp_path, name):
    results = run(out=tmp_path / name, keep_errors=True, timing=True)
    (point,) = results.points
    assert (
        read_results(tmp_path / name) == results and len(point.errors) == 60 and point.seconds_per_burst > 0
    )
    assert point.median_nmse_db == pytest.approx(10 * np.log10(np.median(point.errors)))
    assert point.nmse_db == pytest.approx(10 * np.log10(np.mean(point.errors)))


@pytest.mark.parametrize(
    "more",
    [
        {"snr_db": [0, 10]},
        {"methods": {"mine": lambda S, R: np.linalg.pinv(S) @ R / 2, "ls": "ls"}},
        {"pilot_lengths": [16, 24]},
        {"matrices": [P, "gaussian"]},
        {"channels": [np.ones((60, 8)), "rayleigh"]},
        {"adc_bits": [1, 0]},
    ],
    ids=lambda more: next(iter(more)),
)
def test_more_values_compute_only_the_new_points_and_give_a_fresh_runs_file(computed, more):
    run(out="grown.csv")
    old = set(computed)
    computed.clear()
    run(out="grown.csv", **more)
    assert len(set(computed)) == 1 and not old & set(computed)
    run(out="fresh.csv", **more)
    assert Path("grown.csv").read_bytes() == Path("fresh.csv").read_bytes()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"snr_db": 20}, r"snr_db is \[10.0\] there.*list its values too"),
        ({"snr_db": [10, 20], "seed": 1}, "seed is 0 there"),
        ({"matrices": P * np.arange(1, 33)}, "'array' has changed"),
        ({"impairment": np.conj}, "impairment is null there"),
        ({"antennas": 4}, r"they must be \(4, L\)"),
        ({"pilot_lengths": 33}, "32 columns, too few"),
    ],
)
def test_what_would_lose_or_change_points_is_refused_by_name(tmp_path, changes, cause):
    first = run(out=tmp_path / "out.csv", matrices=P)
    with pytest.raises(InputError, match=cause):
        run(out=tmp_path / "out.csv", **{"matrices": P} | changes)
    assert read_results(tmp_path / "out.csv") == first


def test_an_interrupted_extension_loses_nothing_shows_its_points_and_grows_on(computed, monkeypatch):
    first = run(out="out.csv")
    interrupt_after(3, monkeypatch, replace(SMALL, snr_db=[10, 20, 30]), "out.csv")
    assert read_results("out.csv") == first == run(out="out.csv")
    assert read_results("out.csv.journal").points == run(snr_db=[10, 20]).points
    computed.clear()
    grown = run(out="out.csv", snr_db=[0, 10, 20, 30])
    assert [point.snr_db for point in computed] == [0, 0, 30]
    assert grown == run(snr_db=[0, 10, 20, 30])


def test_the_files_of_an_earlier_release_grow_and_show(computed, tmp_path, monkeypatch):
    old = read_results(shutil.copy(DATA / "version-1.csv", "old.csv"))
    grown = run(SWEEP, "old.csv", snr_db=[10, 20, 30])
    assert {point.snr_db for point in computed} == {30}
    assert [point for point in grown.points if point.snr_db < 30] == old.points
    plugin_estimators.install(tmp_path, monkeypatch)
    header, *lines = (DATA / "version-1.journal").read_text().splitlines(keepends=True)
    last = json.loads(lines[-1])
    rest = {"task": 3, "outcome": {name: values[:2] for name, values in last["outcome"].items()}}
    Path("a.csv.journal").write_text("".join([header, *lines, json.dumps(rest), "\n"]))
    assert [(point.method, point.samples) for point in read_results("a.csv.journal").points] == [("ls", 52)]


def test_a_saved_study_is_repeated_from_any_folder_or_names_the_file_that_it_needs(
    tmp_path, monkeypatch, capsys
):
    (home := tmp_path / "study").mkdir()
    monkeypatch.chdir(home)
    np.save("P.npy", P)
    np.save("H.npy", np.random.default_rng(0).standard_normal((5, 8)))
    Path("own.py").write_text("def half(S, R):\n    return S.conj().T @ R / 64\n")
    words = (
        "sweep --methods own.py:half ls --matrices P.npy --channels H.npy --array 2x4 --snr-db 5 --out a.csv"
    )
    assert main([*words.split(), "--workers", "1"]) == 0
    monkeypatch.chdir(tmp_path)
    saved = read_results("study/a.csv")
    assert run_sweep(Sweep(**saved.setting), workers=1) == saved
    home.rename("moved")
    again = ["sweep", "--like", "moved/a.csv", "--workers", "1"]
    assert main([*again, "--snr-db", "5", "6", "--out", "moved/a.csv"]) == 0
    assert read_results("moved/a.csv").select(snr_db=5) == saved.points
    assert "keeping 2 points, and computing 2 more" in capsys.readouterr().err
    np.save("moved/P.npy", P.conj())
    assert main(again) == 0 and "P.npy has changed" in capsys.readouterr().err
    Path("moved/P.npy").unlink()
    assert main(again) == 2 and f"needs the file {tmp_path / 'moved' / 'P.npy'}" in capsys.readouterr().err


def test_tables_and_figures_show_the_chosen_points_with_users_text_as_text(computed, capsys):
    results = run(out="a.csv", methods=["ls", "lmmse"], snr_db=[0, 10], adc_bits=[0, 1, 3], samples=3)
    label = r"[a]_b & 50% <i>|\x=$"
    view = ["sweep", "--show", "a.csv", "--x", "snr_db", "--only", "adc_bits=3", "--labels", f"ls={label}"]
    assert main([*view, "--table", "t.tex"]) == main([*view, "--table", "t.md"]) == 0
    low, high = (f"{point.nmse_db:.1f}" for point in results.select(method="ls", adc_bits=3))
    assert rf"| \[a\]\_b &amp; 50% &lt;i&gt;\|\\x=\$ | {low} | {high} |" in Path("t.md").read_text()
    latex = Path("t.tex").read_text()
    assert r"{[}a]\_b \& 50\% \textless{}i\textgreater{}\textbar{}\textbackslash{}x=\$ & " in latex
    assert latex.count("lmmse &") == 1 and r"SNR (dB) & 0 & 10 \\" in latex
    write_table(results, "all.md")
    assert Path("all.md").read_text().count("| ADC bits | 1 | 3 | ideal |") == 2

    left, right = plot_results(results, labels={"ls": "Ours"}).axes
    assert left.get_ylim() == right.get_ylim() and left.lines[0].get_label() == "Ours"
    assert [tick.get_text() for tick in left.get_xticklabels()] == ["1", "3", "ideal"]
    for words, cause in (
        (["--only", "snr_db=7"], "no point has snr_db 7"),
        (["--table", "t.doc"], ".tex or .md"),
    ):
        assert main(["sweep", "--show", "a.csv", *words]) == 2 and cause in capsys.readouterr().err
