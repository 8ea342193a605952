"""Files that say what they hold: the data set of `downlink --out`, read by others' tools and by ours."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from streamblocks.cli.main import main
from streamblocks.experiments import plot_estimates
from streamblocks.formats.arrays import npy, read_array, write_array
from streamblocks.phy import nmse_db

RUN = "run downlink --bursts 60 --pilot-length 24 --method ls --snr-db 20 --keep-beams 0 --json"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(name):
    if name.endswith(".h5"):
        with pytest.importorskip("h5py").File(name) as file:
            return {key: each.asstr()[()] if each.dtype == object else each[()] for key, each in file.items()}
    if name.endswith(".mat"):
        return scipy.io.loadmat(name)
    with np.load(name) as file:
        return dict(file)


@pytest.mark.parametrize(("name", "mode"), [("d.npz", "--fuse"), ("d.mat", "--inline"), ("d.h5", "--inline")])
def test_a_data_set_obeys_its_equation_and_is_read_back(name, mode, capsys):
    assert main([*RUN.split(), mode, "--array", "2x4", "--rx-antennas", "2", "--out", name]) == 0
    report, data = json.loads(capsys.readouterr().out), load(name)
    noise = (data["Y"] - data["H_true"] @ data["P"]) / np.sqrt(data["noise_var"]).reshape(-1, 1, 1)
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=0.06)
    assert nmse_db(data["H"], data["H_true"]) == pytest.approx(report["nmse_db"], abs=0.01)
    assert data["seq"].ravel().tolist() == list(range(60))
    assert json.loads(np.asarray(data["settings"]).item())["snr_db"] == 20

    np.testing.assert_array_equal(read_array(name), data["H"])
    assert (
        main(["estimate", "--pilots", name, "--received", name, "--method", "ls", "--out", f"H{name}"]) == 0
    )
    assert nmse_db(read_array(f"H{name}"), data["H"]) < -80
    for figure in (plot_estimates(name), plot_estimates(f"H{name}", truth=name)):
        assert f"NMSE {report['nmse_db']:.1f} dB" in figure.get_suptitle()
    assert sorted(path.name for path in Path().iterdir()) == [f"H{name}", name]


def test_a_wideband_data_set_behind_a_converter_needs_no_options_to_be_estimated_again():
    assert (
        main(
            [*RUN.split(), "--inline", "--antennas", "2", "--band", "12", "--adc-bits", "2", "--out", "d.npz"]
        )
        == 0
    )
    data = load("d.npz")
    assert max(len(np.unique(burst.real)) for burst in data["Y"]) == 4
    assert (
        main(["estimate", "--pilots", "d.npz", "--received", "d.npz", "--method", "ls", "--out", "H.npy"])
        == 0
    )
    assert nmse_db(np.load("H.npy"), data["H"]) < -80


@pytest.mark.parametrize(
    ("words", "cause"), [("--out d.npy", ".npz, .mat or .h5"), ("--out d.mat --bursts 2000000", "2 GiB")]
)
def test_a_file_that_cannot_hold_the_set_is_refused_at_once(words, cause, capsys):
    assert main([*RUN.split(), *words.split()]) == 2
    assert cause in capsys.readouterr().err and not list(Path().iterdir())


@pytest.mark.parametrize("name", ["a.mat", "a.h5"])
@pytest.mark.parametrize(
    ("shape", "dtype"), [((41, 3, 5), np.complex64), ((77,), np.complex128), ((701, 2, 3), np.complex64)]
)
def test_a_large_array_is_written_in_pieces(name, shape, dtype, monkeypatch):
    monkeypatch.setattr(npy, "PIECE_BYTES", 500 if shape[0] < 100 else 5000)
    values = (np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]).astype(dtype)
    write_array(name, values, variable="H")
    np.testing.assert_array_equal(load(name)["H"].squeeze(), values, strict=True)


def test_missing_bursts_are_matched_with_the_truth_by_seq_even_if_the_first_are_among_them():
    truth = np.random.default_rng(0).standard_normal((50, 1, 16, 2)) @ [1, 1j]
    received = np.delete(np.arange(50), [0, 1, 20, 21, 49])
    np.savez("H.npz", H=truth[received] + 0.1 * 2**0.5, seq=received - 2)
    title = plot_estimates("H.npz", truth=truth).get_suptitle()
    assert "45 of 50 true bursts matched by seq + 2" in title and "NMSE -19." in title
