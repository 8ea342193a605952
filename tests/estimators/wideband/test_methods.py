"""What holds for every wideband method."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamblocks
from streamblocks.errors import InputError
from streamblocks.estimators import create, methods
from streamblocks.estimators.measurement import Measurement
from streamblocks.phy import AntennaArray, Pilots
from tests.estimators.wideband.grids import GRIDS, comb, db, errors, hear, normal, taps

pytestmark = pytest.mark.filterwarnings(
    "ignore::streamblocks.estimators.EstimateWarning", "error::RuntimeWarning"
)

AT_30_DB = {"auto": -37, "dc-gpsr": -27, "lmmse": -31, "window": -30}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("method", AT_30_DB)
def test_every_grid_with_a_path_before_the_timing_reference(method, grid):
    pilots, rng = GRIDS[grid](), np.random.default_rng(1)
    H = taps(normal(rng, 2, 2, pilots.antennas, 4), [-2.6, 0.3, 7.7, 19.2], pilots.band)
    result = streamblocks.estimate(pilots, hear(pilots, H, 30, rng), method)
    assert (measured := db(errors(result.channel, H))) < AT_30_DB[method]
    if result.predicted_nmse is not None:
        assert db(result.predicted_nmse) == pytest.approx(measured, abs=3)


@pytest.mark.parametrize("method", methods(wideband=True))
@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_the_scale_does_not_matter(method, scale):
    pilots, rng = comb(), np.random.default_rng(2)
    Y = hear(pilots, taps(normal(rng, 1, 4, 1, 2), [1.3, 9], 240), 20, rng).astype(np.complex64)
    plain, scaled = (streamblocks.estimate(pilots, each, method) for each in (Y, Y * np.float32(scale)))
    assert scaled.channel.dtype == np.complex64
    assert db(errors(scaled.channel.astype(complex) / scale, plain.channel)) < -50
    assert scaled.noise_var / scale**2 == pytest.approx(plain.noise_var, rel=0.01)


@settings(max_examples=80)
@given(
    st.sampled_from(methods(wideband=True)),
    st.tuples(st.integers(1, 5), st.sampled_from([1, 2, 3, 8]), st.integers(1, 24), st.integers(1, 30)),
    st.sampled_from(["noise", "clean", "one", "zero"]),
    st.sampled_from([None, 0.0, 1e3]),
    st.integers(0, 99),
)
def test_any_small_problem_gets_a_finite_answer(method, sizes, kind, noise_var, seed):
    (rx_antennas, antennas, length, band), rng = sizes, np.random.default_rng(seed)
    P = normal(rng, antennas, length) * (rng.random((antennas, length)) < rng.choice([0.3, 1]))
    P[0, 0] = 1
    pilots = Pilots(P, subcarriers=rng.integers(0, band, (1 + seed % 2, length)), band=band)
    Y = {
        "noise": normal(rng, 4, rx_antennas, length),
        "clean": hear(pilots, np.ones((4, rx_antennas, antennas, band))),
        "one": np.eye(1, rx_antennas * length).reshape(1, rx_antennas, length),
        "zero": np.zeros((1, rx_antennas, length)),
    }[kind]
    result = streamblocks.estimate(pilots, Y.astype("FD"[seed % 3 % 2]), method, noise_var=noise_var)
    assert result.channel.shape == (len(Y), rx_antennas, antennas, band)
    assert np.isfinite(result.channel).all()
    assert result.predicted_nmse is None or (result.predicted_nmse >= 0).all()


@pytest.mark.parametrize("method", ["auto", "dc-gpsr", "lmmse"])
def test_gains_at_both_ends_and_a_cycle(method):
    rng = np.random.default_rng(3)
    array, rx_array = (AntennaArray.parse(spec).with_gains(1 + normal(rng, 4) / 3) for spec in ("2x2", "4"))
    pilots = Pilots.draw("complex-gaussian", 4, 256, 1, array=array, cycle=2, band=32)
    H = taps(normal(rng, 3, 4, 4, 2), [0.4, 3], 32)
    assert (
        db(errors(streamblocks.estimate(pilots, hear(pilots, H, 30, rng), method, rx_array).channel, H)) < -28
    )


def test_the_measurement_by_fft_is_the_matrix():
    rng = np.random.default_rng(4)
    k = [0, 2, 2, 4, 8, 6, 10, 16, 18]
    pilots = Pilots(normal(rng, 4, 9), subcarriers=k, band=20)
    A = Measurement(pilots.measurement, pilots.array.geometry, pilots.matrix, pilots.subcarriers, 20)
    S = pilots.measurement / np.linalg.norm(pilots.measurement, axis=0)
    matrix = (S[:, :, None] * np.exp(-2j * np.pi * np.outer(k, A.grid.delays) / 20)[:, None]).reshape(9, -1)
    x, r = normal(rng, 1, 4, len(A.grid)), normal(rng, 1, 9)
    np.testing.assert_allclose(A.apply(x)[0], matrix @ x.ravel(), atol=1e-5)
    np.testing.assert_allclose(A.adjoint(r).ravel(), matrix.conj().T @ r[0], atol=1e-5)
    np.testing.assert_allclose(A.column(2, 3), matrix[:, 2 * len(A.grid) + 3], atol=1e-5)


def test_dc_gpsr_finds_sparse_cells_from_few_pilots_and_keeps_to_a_sparsity():
    rng, pilots = np.random.default_rng(5), Pilots.draw("gaussian", 64, 128, 1, band=32)
    beams = taps(np.eye(64)[:, [3, 9, 40, 41, 60]] * np.exp(1j * np.arange(5)), [0, 2, 2, 7, 11], 32)
    R = hear(pilots, np.fft.ifft(beams, axis=0, norm="ortho")[None, None], 30, rng)[0, 0]
    found = pickle.loads(pickle.dumps(create("dc-gpsr", pilots, 5))).estimate(R).channel
    assert db(errors(found[None], beams[None])) < -38
    assert np.count_nonzero(create("dc-gpsr", pilots, 3).estimate(R).channel.any(axis=1)) <= 3


def test_a_given_window_drops_what_is_outside():
    pilots = comb()
    near, far = (taps(np.ones((1, 1, 1, 1)), [delay], 240) for delay in (2, 30))
    result = streamblocks.estimate(pilots, hear(pilots, near + far), "window:start=-1,end=6", noise_var=0.01)
    assert db(errors(result.channel, near)) < -15


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("window:start=5,end=1", "before its start"),
        ("window:end=80", "delays from -7.5 to 52.5 taps"),
        ("auto:predict=1,memory=false", "needs memory"),
        ("auto:predict=-1", "at least 0"),
        ("lmmse:covariance=1", "no option 'covariance' with subcarriers"),
    ],
)
def test_bad_options_are_refused(method, message):
    with pytest.raises(InputError, match=message):
        create(method, comb())


def test_sizes_over_the_limit_and_a_window_without_subcarriers_are_refused():
    with pytest.raises(InputError, match="over the limit of 8388608"):
        streamblocks.estimate(Pilots([[1.0]], subcarriers=[0], band=2**15), np.ones((1, 257, 1)))
    with pytest.raises(InputError, match="needs pilots with subcarriers"):
        create("window", np.eye(2))
