import numpy as np
import pytest

from streamblocks.estimators import create
from streamblocks.phy.channels.fading import FadingChannel
from tests.estimators.scenes import db, errors, gaussian, hear, nmse, paths, rays, run


def fading(count, **options):
    return np.fft.fft(FadingChannel(seed=4, **options).advance(count), norm="ortho")


@pytest.mark.parametrize(("length", "target"), [(128, -43), (32, -36)])
def test_three_paths_come_near_the_bound(length, target):
    assert nmse("gridless", paths(1, 4000), length) < target


@pytest.mark.parametrize("antennas", [256, 100, 37])
def test_reports_each_paths_angle_and_gain_strongest_first(antennas):
    angles, gains = np.array([0.1234, -0.4999, 0.31]), np.array([[1j, -0.6, 0.2 + 0.1j], [0.9, 0.5j, -0.1]])
    S = gaussian(np.random.default_rng(0), 30, antennas) * 1e3
    H = rays(gains, angles, antennas).T
    result = create("gridless", S).estimate(S @ H)
    np.testing.assert_allclose(result.details["angles"], angles, atol=1e-7)
    np.testing.assert_allclose(result.details["gains"], gains.T, atol=1e-5)
    assert errors(result.channel, H) < 1e-11


def test_resolves_paths_half_a_beam_apart():
    angles = np.array([0.2, 0.2 + 0.5 / 256])
    S, bursts = hear(rays(np.array([[[1, 0.8j]]]), angles, 256), 64, 50)
    found = create("gridless", S).estimate(bursts[0, 0]).details["angles"]
    np.testing.assert_allclose(np.sort(found), angles, atol=0.02 / 256)


def test_finds_the_noise_and_the_number_of_paths():
    H = paths(2, 200)
    result, _ = run("gridless", H, 64)
    S, _ = hear(H, 64)
    noise = np.mean(abs(H @ S.T) ** 2, axis=(1, 2)) / 1000
    assert np.median(result.noise_var / noise) == pytest.approx(1, abs=0.08)
    assert np.mean([len(each["angles"]) == 3 for each in result.details]) > 0.85


def test_sparsity_limits_the_paths():
    result, _ = run("gridless", paths(2, 20), 64, sparsity=2)
    assert max(len(each["angles"]) for each in result.details) == 2


def test_recovers_from_a_wrong_first_pick():
    # With 24 pilots a single greedy pass loses about one burst in a hundred.
    assert np.sum(run("gridless", paths(3, 1500), 24)[1] > 0.1) <= 4


def test_receive_antennas_share_their_angles():
    H = paths(4, 60, columns=8)
    S, bursts = hear(H, 32, 10)
    estimator = create("gridless", S)
    together = estimator.estimate_bursts(bursts).channel
    apart = estimator.estimate_bursts(bursts.reshape(-1, 1, 32)).channel.reshape(H.shape)
    assert db(errors(together, H).mean()) < db(errors(apart, H).mean()) - 2.5


def test_paths_of_unrelated_columns_rebuild_the_channel():
    H = paths(5, 6)
    S, bursts = hear(H, 64)
    result = create("gridless", S).estimate(bursts[:, 0].T)
    assert (np.count_nonzero(result.details["gains"], axis=1) == 1).all()
    rebuilt = rays(result.details["gains"].T, result.details["angles"], 256)
    np.testing.assert_allclose(rebuilt.T, result.channel, atol=1e-9)


def test_memory_gains_on_a_slow_stream_in_the_mean_and_the_median():
    H = fading(600)
    without, kept = (run("gridless", H, 16, memory=memory)[1] for memory in (False, True))
    assert db(kept.mean()) < min(db(without.mean()) - 10, -33)
    assert db(np.median(kept)) < db(np.median(without)) - 3


@pytest.mark.parametrize("jumps", ["phase", "level", "fast"])
def test_forecasts_do_no_harm_where_gains_cannot_be_forecast(jumps):
    rng = np.random.default_rng(0)
    H = fading(400, doppler=0.4 if jumps == "fast" else 0.01)
    factors = {
        "phase": np.exp(7j * rng.random(400)),
        "level": 10 ** rng.uniform(-9, 9, 400),
        "fast": np.ones(400),
    }
    H *= factors[jumps][:, np.newaxis, np.newaxis]
    assert nmse("gridless", H, 48, memory=True) < nmse("gridless", H, 48)


def test_memory_recovers_at_once_from_a_new_scene():
    H = np.concatenate([np.fft.fft(FadingChannel(seed=seed).advance(30), norm="ortho") for seed in range(8)])
    assert db(run("gridless", H, 32, memory=True)[1].max()) < -28
