"""Inputs on which an estimate could be wrong and look right."""

import numpy as np
import pytest
from scipy.linalg import dft, hadamard

from streamblocks.estimators import EstimateWarning, create, methods
from streamblocks.phy import Pilots, saleh_valenzuela
from streamblocks.phy.pilots import PILOT_TYPES
from tests.estimators.scenes import Link, gain_errors, gaussian, on_array

BLIND_PILOTS = {
    "every second antenna": (np.eye(64)[:, ::2], "confuse 100%"),
    "every third antenna": (np.eye(64)[:, ::3], "confuse 100%"),
    "part of a DFT": (dft(64)[:, :32], "miss 50%"),
    "part of a Hadamard matrix": (hadamard(64)[:, :32], "miss 50%"),
}


def rayleigh(count, antennas):
    return gaussian(np.random.default_rng(1), count, 1, antennas)


@pytest.mark.parametrize("method", methods())
def test_blind_pilots_warn_once_before_any_burst(method):
    with pytest.warns(EstimateWarning, match="these 32 pilots confuse 100% of the directions") as caught:
        create(method, Pilots(np.eye(64)[:, ::2]).measurement)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("method", ["dc-gpsr", "omp", "gridless", "sbl", "auto"])
@pytest.mark.parametrize("name", BLIND_PILOTS)
def test_the_prediction_allows_for_blind_pilots(method, name):
    P, words = BLIND_PILOTS[name]
    link = Link(on_array(1, 20, "64"), P)
    link.run(method)
    assert [words in message for message in link.warnings] == [True]
    assert link.result.predicted_nmse.min() >= 0.45
    assert link.estimator.estimate(link.bursts[0, 0]).predicted_nmse >= 0.45


def test_pilots_that_treat_both_polarisations_alike_are_blind():
    P = gaussian(np.random.default_rng(0), 32, 24).repeat(2, axis=0)
    with pytest.warns(EstimateWarning, match="confuse 100%"):
        create("omp", Pilots(P, array="8x4x2p").measurement, array="8x4x2p")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", PILOT_TYPES)
@pytest.mark.parametrize("array", ["256", "16x8x2p"])
def test_random_pilots_are_not_blamed(kind, array):
    estimator = create("omp", (S := Pilots.draw(kind, 256, 48, seed=1, array=array).measurement), array=array)
    assert estimator.estimate(S[:, 3]).predicted_nmse < 1e-6


@pytest.mark.parametrize("method", ["auto", "sbl"])
@pytest.mark.parametrize("snr_db", [30, 10])
def test_memory_does_no_harm_on_a_still_channel_that_is_not_sparse(method, snr_db):
    link = Link(rayleigh(4, 64).repeat(40, axis=0), 32, snr_db=snr_db)
    assert link.run(method, memory=False) + 0.5 > link.run(method, memory=True)
    assert link.too_hopeful_db < 2
    assert ["pilot cycle" in message for message in link.warnings] == [True] * (method == "auto")


def test_remembered_paths_do_not_crowd_out_still_clusters():
    link = Link(on_array(1, 6, "64", rays_per_path=20).repeat(25, axis=0), 32)
    assert link.run(memory=False) + 0.5 > link.run()
    assert link.too_hopeful_db < 3


@pytest.mark.parametrize("memory", [True, False])
def test_square_orthogonal_pilots_say_that_the_noise_cannot_be_seen(memory):
    link = Link(rayleigh(40, 16), hadamard(16), snr_db=10)
    assert link.run(memory=memory) < -9.5
    assert abs(link.too_hopeful_db) < 3
    assert ["noise cannot be seen" in message for message in link.warnings] == [True]


@pytest.mark.parametrize("snr_db", [5, 10, 30])
def test_a_still_stream_shows_that_noise(snr_db):
    link = Link(rayleigh(1, 16).repeat(60, axis=0), hadamard(16), snr_db=snr_db)
    link.run()
    ratios = link.errors[10:].mean() / link.result.predicted_nmse[10:].mean()
    assert 0.15 < ratios < 2  # smoothing a still stream gains more than it claims
    assert not any("noise cannot" in message for message in link.warnings)


@pytest.mark.parametrize("antennas", [2, 4, 8])
@pytest.mark.parametrize("kind", ["Rayleigh", "paths"])
def test_auto_keeps_up_with_least_squares_on_square_pilots(antennas, kind):
    link = Link(rayleigh(200, antennas) if kind == "Rayleigh" else on_array(1, 200, str(antennas)), antennas)
    assert link.run() < link.run("ls") + 1


@pytest.mark.parametrize("kind", ["still gain errors", "new gain errors", "weak beams", "a wrong array"])
def test_channel_in_the_residual_is_not_taken_for_noise(kind):
    rng, snr_db, array = np.random.default_rng(0), 30, None
    if kind == "still gain errors":
        H = on_array(1, 1, "128").repeat(100, axis=0) * gain_errors(128, 5)
    elif kind == "new gain errors":
        H = on_array(1, 100, "128") * np.exp(1j * np.radians(rng.normal(0, 5, (100, 1, 128))))
    elif kind == "weak beams":
        H, snr_db = saleh_valenzuela(rng, 100, 128, keep_beams=8), 10
    else:
        H, array = on_array(1, 30, "8x16"), "4x32"
    link = Link(H, 64, array, snr_db=snr_db)
    link.run()
    assert link.too_hopeful_db < 2.5


def test_memory_does_not_take_an_interferer_for_channel():
    """It is loud where the pilots are, as channel would be, and comes again in any phase."""
    rng, link = np.random.default_rng(0), Link(on_array(1, 100, "128"), 48)
    waveform = gaussian(rng, 128) @ link.pilots.matrix
    phases = np.exp(2j * np.pi * rng.random((100, 1, 1)))
    link.bursts += 0.1 * link.bursts.std(axis=2, keepdims=True) * phases * waveform / waveform.std()
    assert link.run() < link.run(memory=False) + 0.3


def test_pilots_on_half_of_the_aperture():
    link = Link(on_array(1, 150, "64"), np.eye(64)[:, :32])
    link.run()
    assert link.too_hopeful_db < 3


@pytest.mark.parametrize("array", ["linear", "8x8", "unknown"])
def test_measured_channels_with_fixed_pilots(outside_data, array):
    link = Link(
        np.load(outside_data / "measured_ura.npy").transpose(0, 2, 1).reshape(-1, 1, 64)[::2], 32, array
    )
    assert link.run(memory=False) + 0.5 > link.run()
    assert link.too_hopeful_db < 3
    assert ["pilot cycle" in message for message in link.warnings] == [True]
