"""Pilots that change from burst to burst."""

import numpy as np
import pytest

from streamblocks import InputError
from streamblocks.estimators import create
from streamblocks.phy import FadingChannel
from tests.estimators.scenes import Link, db, errors, gaussian, on_array


def drifting(count, antennas=32, columns=1, seed=0):
    """No structure across the antennas, and a step of -27 dB a burst."""
    rng = np.random.default_rng(seed)
    return gaussian(rng, columns, antennas) + 0.045 * gaussian(rng, count, columns, antennas).cumsum(axis=0)


@pytest.mark.parametrize("method", ["dc-gpsr", "ls", "gridless", "auto"])
def test_each_burst_is_solved_with_the_pilots_of_its_seq(method):
    link = Link(on_array(1, 9, "32"), 24, cycle=3)
    S, options = link.pilots.measurement, {"memory": False} if method == "auto" else {}
    wanted = [
        create(method, S[seq % 3], **options).estimate(b.T).channel.T for seq, b in enumerate(link.bursts)
    ]
    estimator, kept = create(method, S, **options), [8, 1, 2, 5, 6]
    with_gaps = estimator.estimate_bursts(link.bursts[kept], seq=kept).channel
    assert errors(with_gaps, np.array(wanted)[kept]).max() < 1e-4
    assert errors(estimator.estimate(link.bursts[7].T).channel.T, wanted[7]) < 1e-4  # follows the last seq
    with pytest.raises(InputError, match="seq must hold a whole number for each of the 2 bursts"):
        estimator.estimate_bursts(link.bursts[:2], seq=[0])


def kalman_filter(link, step, noise_share):
    """The textbook filter, told the statistics."""
    P, antennas = link.pilots.matrix, link.H.shape[2]
    h, covariance, estimates = np.zeros(antennas), np.eye(antennas), []
    for seq, (y,) in enumerate(link.bursts):
        W, covariance = P[seq % len(P)].T, covariance + step**2 * np.eye(antennas)
        noise = noise_share * np.mean(abs(y) ** 2) * np.eye(len(y))
        gain = covariance @ W.conj().T @ np.linalg.inv(W @ covariance @ W.conj().T + noise)
        h, covariance = h + gain @ (y - W @ h), covariance - gain @ W @ covariance
        estimates.append([h])
    return errors(np.array(estimates), link.H)


@pytest.mark.parametrize("array", ["unknown", "linear"])
@pytest.mark.parametrize("snr_db", [30, 10])
def test_tracking_nears_a_kalman_filter_that_is_told_the_statistics(array, snr_db):
    link = Link(drifting(150), 16, array, snr_db=snr_db, cycle=8)
    link.run()
    told = kalman_filter(link, 0.045, 10 ** (-snr_db / 10))
    assert db(link.errors[30:].mean()) < db(told[30:].mean()) + 1.5
    assert abs(db(link.errors[30:].mean() / link.result.predicted_nmse[30:].mean())) < 2
    assert link.result.details[-1]["model"] == "tracked"
    assert not link.warnings


def test_tracking_survives_jumps_of_gain_phase_and_scene():
    rng = np.random.default_rng(0)
    H = np.concatenate([drifting(50, columns=2, seed=seed) for seed in range(3)])
    link = Link(H * gaussian(rng, 150, 1, 1) * 10 ** rng.uniform(-3, 3, (150, 1, 1)), 16, "unknown", cycle=8)
    link.run()
    for change in 50, 100:
        assert link.result.predicted_nmse[change] > 0.25
        assert db(link.errors[change + 8 : change + 50].mean()) < -20
    assert abs(link.too_hopeful_db) < 1.5


def test_a_switched_array_is_tracked_and_its_pilots_are_not_blamed():
    link = Link(drifting(40), np.eye(32).reshape(32, 8, 4).transpose(2, 0, 1))
    link.run()
    assert db(link.errors[12:].mean()) < -20
    assert not link.warnings


def test_a_cycle_that_is_too_short_is_no_better_than_it_says():
    link = Link(drifting(60), 8, "unknown", cycle=2)
    assert link.run() > -5
    assert link.too_hopeful_db < 1.5
    assert ["not sparse" in message for message in link.warnings] == [True]


def test_a_cycle_costs_sparse_channels_nothing():
    H = FadingChannel(64, seed=1).advance(100)
    assert Link(H, 24, cycle=4).run() < Link(H, 24).run() + 0.5


def test_a_profile_is_learned_across_the_cycle():
    rng = np.random.default_rng(0)
    waves = np.exp(1j * np.pi * np.outer(rng.laplace(0.3, 0.05, 30), np.arange(64)))
    link = Link(gaussian(rng, 150, 1, 30) @ waves, 24, cycle=3)
    assert link.run("sbl") - 1 > link.run("sbl", memory=True)
    assert link.result.details[-1]["model"] == "learned"


@pytest.mark.parametrize(("kind", "target"), [("ura", -22), ("dis", -24)])
def test_measured_channels(outside_data, kind, target):
    H = np.load(outside_data / f"measured_{kind}.npy").transpose(0, 2, 1).reshape(-1, 1, 64)
    link = Link(H, 32, "unknown", cycle=8)
    link.run()
    assert db(np.median(link.errors)) < target
    assert abs(link.too_hopeful_db) < 2
