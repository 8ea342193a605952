import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

from streamblocks.experiments import Sweep, run_sweep
from streamblocks.experiments.channels import beam_powers, open_channels
from streamblocks.experiments.tasks import plan_tasks, run_task
from streamblocks.phy import AntennaArray, Pilots
from streamblocks.phy.channels.models import MODELS
from tests.phy.arrays import KINDS, gains

SMALL = Sweep(methods="ls", snr_db=30, pilot_lengths=12, keep_beams=3, samples=60, array="4x4")


def nmse(**changes):
    return [point.nmse_db for point in run_sweep(replace(SMALL, **changes), workers=1).points]


def test_ls_with_orthonormal_pilots_gives_one_over_snr_on_the_antennas_whatever_their_gains():
    ends = {"array": KINDS["cloud"][0], "rx_array": KINDS["panel"][0]}
    models = [model for model in MODELS if model != "lens"]
    assert nmse(channels=models, matrices="orthonormal", pilot_lengths=13, **ends) == pytest.approx(
        [-30] * len(models), abs=0.2
    )


def test_the_bound_on_a_panel_counts_two_angles_and_two_gains_a_path():
    (crb,) = nmse(methods="crb", channels="paths", array="4x4x2p", matrices="orthonormal", pilot_lengths=32)
    assert crb == pytest.approx(-30 + 10 * np.log10(3 * (2 + 4) / 2 / 32))


def test_least_squares_on_the_true_support_reaches_the_bound_with_gains_and_a_cycle():
    array = AntennaArray.parse("4x4").with_gains(gains(16) * np.geomspace(1, 30, 16))
    fit, crb = nmse(methods=["true-support", "crb"], array=array, pilot_cycle=3, samples=400)
    assert fit == pytest.approx(crb, abs=0.5)


@pytest.mark.parametrize("tell_noise", [False, True])
def test_each_burst_of_a_file_meets_its_own_pilots_on_a_worker_that_has_no_files(tmp_path, tell_noise):
    H = np.random.default_rng(0).standard_normal((60, 13)) + 0j
    files = {"channels": tmp_path / "H.npy", "array": tmp_path / "array.npz"}
    np.save(files["channels"], H)
    KINDS["cloud"][0].save(files["array"])
    sweep = replace(SMALL, pilot_lengths=8, snr_db=200, pilot_cycle=7, tell_noise=tell_noise, **files)
    sent = pickle.dumps(plan_tasks(open_channels(sweep)))
    for path in files.values():
        path.unlink()
    errors = np.concatenate([run_task(task)["error"] for task in pickle.loads(sent)])

    # Without noise LS gives the least solution after the gains are divided out.
    array = KINDS["cloud"][0]
    cycle = Pilots.draw("gaussian", 13, 8, seed=0, array=array, cycle=7).matrix
    for seq, (h, error) in enumerate(zip(H, errors, strict=True)):
        P = cycle[seq % 7]
        estimate = h @ P @ np.linalg.pinv(array.gains[:, np.newaxis] * P) * array.gains
        assert error == pytest.approx(np.sum(abs(h - estimate) ** 2) / np.sum(abs(h) ** 2))


@pytest.mark.parametrize(
    ("rx_array", "spacing", "wanted"), [("2", 0.7, (0.7,)), ("2", (0.6, 0.7), (0.5,)), (None, 0.7, (0.5,))]
)
def test_a_spacing_goes_to_a_named_receive_array_that_it_fits(rx_array, spacing, wanted):
    (channels,) = open_channels(replace(SMALL, rx_array=rx_array, spacing=spacing))
    assert (channels.model.array.geometry.spacing[1], channels.model.rx_array.geometry.spacing) == (
        0.7,
        wanted,
    )


def test_lmmse_learns_the_beam_powers_of_each_array_apart():
    sweeps = [replace(SMALL, channels="paths", array=AntennaArray.parse("16", step)) for step in (0.2, 0.5)]
    narrow, wide = (beam_powers(*open_channels(sweep)) for sweep in sweeps)
    assert narrow[8] < wide[8] / 50  # no wave turns by half a cycle in 0.2 wavelengths


def test_blind_pilots_are_warned_of_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nmse(methods=["ls", "lmmse"], matrices="bernoulli", pilot_lengths=[1, 2], snr_db=[10, 20])
    assert ["of the directions" in str(each.message) for each in caught] == [True]
