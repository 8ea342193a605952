import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from streamblocks.estimators import create
from streamblocks.estimators.dc_gpsr import reference, schedule
from streamblocks.phy import Pilots, channel_to_beamspace, nmse_db
from tests.estimators.sparse_cases import paper, scattered, sound

TARGETS = [(40, -47.5), (30, -37.5), (18, -22.8), (10, -13.0)]


@pytest.mark.parametrize(("snr_db", "target"), TARGETS)
@pytest.mark.parametrize(
    ("pilots", "dtype", "scale", "seed"),
    [
        ("gaussian", np.complex64, 1, 0),
        ("gaussian", np.complex128, 1e-7, 1),
        ("complex-gaussian", np.complex64, 1e-7, 2),
    ],
)
def test_papers_setting(snr_db, target, pilots, dtype, scale, seed):
    S, channels, bursts = paper(snr_db, 1000, pilots=pilots, seed=seed, dtype=dtype)
    result = create("dc-gpsr", S, sparsity=16).estimate_bursts(bursts * scale)
    assert nmse_db(result.channel, channels * scale) < target - 0.3
    assert result.converged.all()


@pytest.mark.parametrize("pilots", ["gaussian", "complex-gaussian"])
def test_papers_setting_without_noise(pilots):
    S, channels, bursts = paper(None, 1000, pilots=pilots)
    assert nmse_db(create("dc-gpsr", S, sparsity=16).estimate_bursts(bursts).channel, channels) < -290


def test_half_the_pilots_still_recover_most_channels():
    S, channels, bursts = paper(30, 500, length=64)
    assert nmse_db(create("dc-gpsr", S, sparsity=16).estimate_bursts(bursts).channel, channels) < -25


@pytest.mark.parametrize("seed", range(3))
def test_ray_traced_channels_without_a_sparsity(outside_data, seed):
    channels = channel_to_beamspace(np.load(outside_data / "raytraced_ula256.npy")[:, np.newaxis])
    S = Pilots.gaussian(256, 128, seed).measurement
    result = create("dc-gpsr", S).estimate_bursts(sound(S, channels, 30, seed, np.complex64))
    assert nmse_db(result.channel, channels) < -16.3


def test_few_pilots_do_not_end_the_search_for_beams_early(outside_data):
    draws = loadmat(outside_data / "H_16x64_MIMO_CDL_A_ULA_test.mat")["hest"]
    channels = channel_to_beamspace(draws.transpose(2, 0, 1).reshape(-1, 1, 64))
    S = Pilots.gaussian(64, 32, seed=1).measurement
    bursts = sound(S, channels, 30)
    picked, told = (
        nmse_db(create("dc-gpsr", S, beams).estimate_bursts(bursts).channel, channels) for beams in (None, 16)
    )
    assert picked < told + 1.2


@pytest.mark.parametrize("pilots", ["gaussian", "bernoulli", "partial-fourier"])
@pytest.mark.parametrize("sparsity", [16, None])
@pytest.mark.parametrize(("snr_db", "keep_beams"), [(None, 16), (70, 16), (30, 16), (10, 16), (30, None)])
def test_kernel_follows_the_numpy_iteration(pilots, sparsity, snr_db, keep_beams):
    S, _, bursts = paper(snr_db, 2, pilots=pilots, keep_beams=keep_beams)
    S = S * np.linspace(0.5, 2, 256)
    estimator = create("dc-gpsr", S, sparsity)
    for r, noise_var in zip(bursts[:, 0], [None, 0.01], strict=True):
        expected, iterations = reference.solve(S, r, sparsity, noise_var)
        result = estimator.estimate(r, noise_var)
        assert result.iterations == iterations
        np.testing.assert_allclose(result.channel, expected, atol=1e-9)


@given(
    antennas=st.integers(12, 150),
    length=st.integers(12, 90),
    sparsity=st.sampled_from([None, 1, 3, 5]),
    pilots=st.sampled_from(["gaussian", "complex-gaussian"]),
    seed=st.integers(0, 1000),
)
def test_kernel_follows_the_numpy_iteration_at_any_size(antennas, length, sparsity, pilots, seed):
    S = Pilots.draw(pilots, antennas, length, seed).measurement
    r = sound(S, scattered(antennas, 4, 1, seed), 20, seed)[0, 0]
    result = create("dc-gpsr", S, sparsity).estimate(r)
    np.testing.assert_allclose(result.channel, reference.solve(S, r, sparsity)[0], atol=1e-8)


@pytest.mark.filterwarnings("ignore:these .* of the directions")
def test_a_step_never_raises_the_objective_even_with_nearly_parallel_columns():
    rng = np.random.default_rng(0)
    A = np.cumsum(rng.standard_normal((32, 64)), axis=1)
    A /= np.linalg.norm(A, axis=0)
    r = sound(A, scattered(64, 4, 1), 20)[0, 0]
    state = reference.Descent(A, r, np.zeros(64, complex), np.zeros(0, int), rho=0.05)
    values = []
    for _ in range(60):
        values.append(state.energy / 2 + state.rho * np.sort(np.abs(state.x))[:-4].sum())
        state.gradient_step()
        state.top = np.argsort(-np.abs(state.x))[:4]
    assert (np.diff(values) <= 1e-12).all()
    assert values[-1] < values[0] / 10
    np.testing.assert_allclose(
        create("dc-gpsr", A, 4).estimate(r).channel, reference.solve(A, r, 4)[0], atol=1e-8
    )


@pytest.mark.filterwarnings("ignore:these .* of the directions")
def test_the_cap_ends_a_hopeless_run_and_is_reported():
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.standard_normal((24, 24)))
    S = left * np.geomspace(1, 1e-9, 24) @ right
    results = create("dc-gpsr", S, sparsity=23).estimate_bursts(sound(S, scattered(24, 20, 20), None))
    assert results.iterations.max() == schedule.MAX_ITERATIONS
    assert not results.converged.all()
    assert results.converged[results.iterations < schedule.MAX_ITERATIONS].all()
    assert np.isfinite(results.channel).all()
