import csv
import json
import shutil
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import FormatError, InputError
from streamblocks.cli.main import main
from streamblocks.estimators import EstimateWarning
from streamblocks.experiments import Results, Sweep, plot_results, read_results, run, run_sweep, workers
from streamblocks.experiments.journal import Journal
from streamblocks.experiments.result_files import write_results
from streamblocks.experiments.tasks import RELEASE, run_task
from streamblocks.phy import AntennaArray
from tests.experiments import plugin_estimators

DATA = Path(__file__).parent / "data"
SWEEP = Sweep(
    methods=["ls", "crb"], snr_db=[10, 20], pilot_lengths=[16], antennas=16, keep_beams=3, samples=60
)


def interrupt_after(tasks, monkeypatch, sweep, out, **options):
    done = []

    def counted(task):
        if len(done) == tasks:
            raise KeyboardInterrupt
        done.append(task)
        return run_task(task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "run_task", counted)
        run_sweep(sweep, out, workers=1, **options)
    return done


@pytest.mark.parametrize("name", ["version-1.csv", "version-1.json"])
def test_version_1_files_still_open_and_their_setting_gives_their_numbers(name):
    """Never regenerate these files: they stand for results that users have kept."""
    stored = read_results(DATA / name)
    setting = {key: value for key, value in stored.setting.items() if key not in ("release", "checksums")}
    assert Sweep(**setting) == SWEEP
    for old, new in zip(stored.points, run_sweep(SWEEP, workers=1).points, strict=True):
        assert vars(old) == pytest.approx(vars(new) | {"median_nmse_db": None})


@given(
    st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1),
    st.sampled_from(["", "=", "@", "'", "-"]),
)
def test_any_name_comes_back_and_never_starts_a_formula(tmp_path, text, start):
    stored = read_results(DATA / "version-1.json")
    results = Results(
        stored.setting | {"channels": [f",={text}"]}, [replace(stored.points[-1], channel=start + text)]
    )
    for path in (tmp_path / "a.json", tmp_path / "a.csv"):
        write_results(path, results, path.suffix)
        assert read_results(path) == results
    with path.open(newline="", encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert row["channel"][0] not in "=+-@\t\r"


@pytest.mark.parametrize("name", ["version-1.csv", "version-1.json"])
def test_damaged_and_newer_files_are_refused_by_name(name, tmp_path):
    text, path = (DATA / name).read_text(), tmp_path / name
    newer = text.replace("sweep,1,", "sweep,2,").replace('"version": 1', '"version": 2')
    cases = (
        (newer, "version is '2'"),
        (text[:-40], "cut short"),
        ("a,b\n1,2\n", "not the result"),
        ('{"a":' * 10**5, "damaged"),
    )
    for content, cause in cases:
        path.write_text(content)
        with pytest.raises(FormatError, match=f"{name}.*{cause}"):
            read_results(path)


def test_an_interrupted_sweep_resumes_past_a_torn_line_and_refuses_another_setting(tmp_path, monkeypatch):
    out, journal = tmp_path / "out.csv", tmp_path / "out.csv.journal"
    first = interrupt_after(3, monkeypatch, SWEEP, out)
    torn = journal.read_bytes()[:-20]
    journal.write_bytes(torn)
    with pytest.raises(InputError, match="seed is 0 there and 1 here"):
        run_sweep(replace(SWEEP, seed=1), out, workers=1)
    assert journal.read_bytes() == torn

    assert interrupt_after(2, monkeypatch, SWEEP, out)[0] == first[2]
    assert run_sweep(SWEEP, out, workers=1) == run_sweep(SWEEP, workers=1) == read_results(out)
    assert list(tmp_path.iterdir()) == [out]


def test_a_finished_sweep_is_reused_and_only_replaced_when_asked(tmp_path, monkeypatch):
    out, other = tmp_path / "out.json", replace(SWEEP, samples=5)
    first = run_sweep(SWEEP, out, workers=1)
    with monkeypatch.context() as patch:
        patch.delattr(run, "run_tasks")
        assert run_sweep(SWEEP, out, workers=1) == first
    with pytest.raises(InputError, match="samples is 60 there and 5 here"):
        run_sweep(other, out, workers=1)
    interrupt_after(1, monkeypatch, other, out, overwrite=True)
    assert read_results(out) == first
    run_sweep(other, out, workers=1)
    assert json.loads(out.read_text())["setting"]["samples"] == 5


def doubtful(S, R):
    if (residual := np.linalg.norm(R - S @ (H := np.linalg.lstsq(S, R)[0])) / np.linalg.norm(R)) > 0.01:
        warnings.warn(f'=the "residual" is {residual:.3f}, which is high', EstimateWarning, stacklevel=1)
    return H


@pytest.mark.parametrize(("name", "workers"), [("out.csv", 1), ("out.json", 2)])
def test_a_methods_warning_is_shown_once_and_kept_where_it_came(tmp_path, capfd, name, workers):
    sweep = replace(SWEEP, methods=["ls", doubtful], snr_db=[100, 0, 10], pilot_lengths=32)
    for _ in ("run", "found finished"):
        with pytest.warns(EstimateWarning, match="which is high .first with doubtful on sparse") as shown:
            results = run_sweep(sweep, tmp_path / name, workers=workers)
        assert len(shown) == 1 and not capfd.readouterr().err
        assert [len(point.warnings.splitlines()) for point in results.points] == [0, 0, 0, 0, 1, 1]
        assert read_results(tmp_path / name) == results
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["sweep", "--show", str(tmp_path / name)]) == 0
    assert capfd.readouterr().err.count("which is high") == 1


def test_a_changed_channel_file_is_another_sweep(tmp_path):
    sweep = replace(SWEEP, methods="ls", channels=tmp_path / "set.npy")
    np.save(tmp_path / "set.npy", np.ones((3, 16)))
    run_sweep(sweep, tmp_path / "out.csv", workers=1)
    np.save(tmp_path / "set.npy", np.eye(3, 16))
    with pytest.raises(InputError, match="checksums"):
        run_sweep(sweep, tmp_path / "out.csv", workers=1)


def test_a_version_1_journal_resumes_and_pieces_of_a_method_that_may_remember_run_again(
    tmp_path, monkeypatch
):
    """Never regenerate this file. It has both pieces of `silent`, and the first of `ls`."""
    plugin_estimators.install(tmp_path, monkeypatch)
    header, *lines = (DATA / "version-1.journal").read_text().splitlines(keepends=True)
    header = header.replace(json.loads(header)["setting"]["release"], RELEASE)
    (tmp_path / "out.csv.journal").write_text("".join([header, *lines]))
    sweep = replace(SWEEP, methods=["silent", "ls"], snr_db=20, samples=52)
    (redone,) = interrupt_after(1, monkeypatch, sweep, tmp_path / "out.csv")
    assert (redone.point.method, redone.channels.start, redone.channels.stop) == ("silent", 0, 52)
    monkeypatch.setattr(workers, "run_task", lambda task: task.channels.start == 50 and run_task(task))
    resumed = run_sweep(sweep, tmp_path / "out.csv", workers=1)
    monkeypatch.setattr(workers, "run_task", run_task)
    for old, new in zip(resumed.points, run_sweep(sweep, workers=1).points, strict=True):
        assert vars(old) == pytest.approx(vars(new))


def test_an_array_is_known_by_its_content_and_not_by_its_name(tmp_path):
    panel, out = AntennaArray.parse("4x4"), tmp_path / "out.csv"
    sweep = replace(SWEEP, samples=2, array=tmp_path / "a.npz")
    panel.save(tmp_path / "a.npz")
    first = run_sweep(sweep, out, workers=1)
    assert first.setting["array"] == "a.npz"
    assert run_sweep(replace(sweep, array="4x4"), out, workers=1) == first
    panel.with_gains(np.arange(1, 17)).save(tmp_path / "a.npz")
    for other in (sweep, replace(sweep, array=None), replace(sweep, array=AntennaArray.parse("4x4", 0.6))):
        with pytest.raises(InputError, match=r"another sweep \(array"):
            run_sweep(other, out, workers=1)


def test_other_files_are_left_alone(tmp_path):
    channels, notes = tmp_path / "channels.csv", tmp_path / "notes.csv"
    np.savetxt(channels, np.eye(3, 16), delimiter=",")
    shutil.copy(channels, notes)
    with pytest.raises(InputError, match="it is the input"):
        run_sweep(replace(SWEEP, methods="ls", channels=channels), channels, workers=1, overwrite=True)
    with pytest.raises(InputError, match="not the result of a sweep"):
        run_sweep(SWEEP, notes, workers=1)
    assert channels.read_bytes() == notes.read_bytes()
    np.testing.assert_array_equal(np.loadtxt(notes, delimiter=","), np.eye(3, 16))


def test_two_sweeps_cannot_share_an_output(tmp_path):
    with (
        closing(Journal(tmp_path / "out.csv.journal", {}, False)),
        pytest.raises(InputError, match="another sweep is writing"),
    ):
        run_sweep(SWEEP, tmp_path / "out.csv", workers=1, overwrite=True)


def test_some_of_the_points_can_be_plotted():
    (axes,) = plot_results(read_results(DATA / "version-1.json").select(method="ls")).axes
    assert [line.get_label() for line in axes.lines] == ["LS"]


def test_a_plot_shows_names_as_text(tmp_path):
    stored = read_results(DATA / "version-1.json")
    odd = [replace(point, channel=r"$\bad{$.npy", method=f"$_{point.method}^^$") for point in stored.points]
    plot_results(Results(stored.setting, odd), tmp_path / "plot.svg", metric="spectral_efficiency")
    drawing = (tmp_path / "plot.svg").read_text()
    assert all(text in drawing for text in ("bad{", "_ls^^", "_crb^^", "SNR (dB)", "Spectral efficiency"))
