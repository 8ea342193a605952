"""SD, SCAMPI, LS and LMMSE, and what they and the paper's methods promise for any input."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamblocks import InputError
from streamblocks.estimators import create
from streamblocks.phy import Pilots, add_noise, channel_to_beamspace, nmse_db
from streamblocks.phy.channels.lens import lens_channel
from streamblocks.phy.noise import complex_normal
from tests.estimators.paper.problems import L1, PUBLISHED, error, paper_setting

METHODS = [*PUBLISHED, *L1, "sd", "scampi", "ls", "lmmse"]


@pytest.mark.parametrize("options", [{"paths": 3}, {"sparsity": 16}, {}])
def test_sd_on_untruncated_channels(options):
    S, H, R = paper_setting(60, snr_db=40, length=96, matrix="rademacher", keep_beams=None)
    assert nmse_db(create("sd", S, **options).estimate_bursts(R).channel, H) <= -13.5


def test_sd_windows_wrap_around():
    S = Pilots.rademacher(64, 40, seed=1).measurement
    h = np.zeros(64, complex)
    h[[62, 63, 0, 1, 2]] = 1, -2j, 9, 3, 1j
    result = create("sd", S, paths=1).estimate(S @ h)
    assert error(result.channel, h) < 1e-25
    assert np.flatnonzero(result.channel).tolist() == [0, 1, 2, 3, 60, 61, 62, 63]
    with pytest.raises(InputError, match="6 paths of 8 beams need more than the 40 pilots"):
        create("sd", S, paths=6)


@pytest.mark.parametrize(
    ("matrix", "snr_db", "wanted_db"),
    [("rademacher", 40, -11), ("rademacher", 10, -7), ("bernoulli", 40, -10)],
)
def test_scampi_converges_on_its_lens_channel_scored_unshifted(matrix, snr_db, wanted_db):
    rng = np.random.default_rng(0)
    S, H = Pilots.draw(matrix, 256, 96, seed=1).measurement, channel_to_beamspace(lens_channel(rng, 12))
    result = create("scampi", S).estimate_bursts(add_noise(rng, H @ S.T, snr_db))
    assert result.converged.all()
    assert nmse_db(result.channel, H) <= wanted_db


def test_scampi_recovers_a_dense_image_with_few_edges():
    image = np.full((8, 16), 1 + 1j)
    image[2:6, 3:9] = -2j
    S = Pilots.rademacher(128, 56, seed=2).measurement
    assert error(create("scampi", S).estimate(S @ image.ravel()).channel, image.ravel()) < 0.01


@pytest.mark.parametrize("snr_db", [0, 30])
def test_with_orthonormal_pilots_ls_and_lmmse_meet_their_closed_forms(snr_db):
    S, H, R = paper_setting(40, snr_db, length=256, matrix="orthonormal")
    assert nmse_db(create("ls", S).estimate_bursts(R).channel, H) == pytest.approx(-snr_db, abs=0.2)
    wiener_db = -10 * np.log10(1 + 10 ** (snr_db / 10))
    assert nmse_db(create("lmmse", S).estimate_bursts(R).channel, H) == pytest.approx(wiener_db, abs=0.2)


def test_lmmse_does_not_take_a_dense_channel_for_noise():
    rng = np.random.default_rng(1)
    S, H = Pilots.orthonormal(256, 256, seed=1).measurement, complex_normal(rng, (20, 1, 256))
    assert nmse_db(create("lmmse", S).estimate_bursts(add_noise(rng, H @ S.T, 20)).channel, H) < -15


@pytest.mark.parametrize("shape", [(8, 12), (30, 12)])
def test_ls_and_lmmse_equal_their_formulas(shape):
    rng = np.random.default_rng(2)
    S, r, root = complex_normal(rng, shape), complex_normal(rng, shape[:1]), complex_normal(rng, (12, 12))
    np.testing.assert_allclose(create("ls", S).estimate(r).channel, np.linalg.lstsq(S, r)[0])
    for given_covariance in (root @ root.conj().T, rng.uniform(0, 1, 12)):
        C = np.diag(given_covariance) if given_covariance.ndim == 1 else given_covariance
        C = C * (np.vdot(r, r).real - 0.1 * len(r)) / np.trace(S @ C @ S.conj().T).real
        wanted = C @ S.conj().T @ np.linalg.solve(S @ C @ S.conj().T + 0.1 * np.eye(len(r)), r)
        estimate = create("lmmse", S, covariance=given_covariance).estimate(r, noise_var=0.1).channel
        np.testing.assert_allclose(estimate, wanted, atol=1e-10)


@pytest.mark.parametrize("method", ["ls", "lmmse"])
def test_spare_pilots_reveal_the_noise(method):
    rng = np.random.default_rng(3)
    S = rng.standard_normal((200, 16))
    R = S @ complex_normal(rng, (16, 8)) + 0.3 * complex_normal(rng, (200, 8))
    assert create(method, S).estimate(R).noise_var == pytest.approx(0.09, rel=0.1)


@pytest.mark.parametrize("covariance", [np.ones(3), np.zeros(4), -np.ones(4), np.triu(np.ones((4, 4)))])
def test_a_bad_covariance_is_refused(covariance):
    with pytest.raises(InputError, match="covariance"):
        create("lmmse", np.eye(4), covariance=covariance)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("matrix", ["gaussian", "complex-gaussian"])
def test_any_scale_precision_and_number_of_columns(method, matrix):
    rng = np.random.default_rng(4)
    S, H = Pilots.draw(matrix, 16, 40, seed=1).measurement, np.zeros((16, 3), complex)
    H[4:6, :2] = 2 + complex_normal(rng, (2, 2))
    R = S @ H + 0.01 * complex_normal(rng, (40, 3)) * [1, 1, 0]
    before = R.copy()
    result = pickle.loads(pickle.dumps(create(method, S, sparsity=2))).estimate(R)
    assert error(result.channel, H) < 1e-3
    assert not result.channel[:, 2].any()
    np.testing.assert_array_equal(R, before)

    scaled = create(method, S * 2.0**-400, sparsity=2).estimate(R * 2.0**300)
    np.testing.assert_allclose(scaled.channel * 2.0**-700, result.channel, atol=1e-9)
    assert scaled.noise_var * 2.0**-600 == pytest.approx(result.noise_var)
    single = create(method, S, sparsity=2).estimate((R * 1e-25).astype(np.complex64)).channel
    assert single.dtype == np.complex64
    assert error(single.astype(complex) * 1e25, H) < 1e-3


@settings(max_examples=15)
@given(
    st.integers(1, 6),
    st.integers(1, 7),
    st.integers(0, 99),
    st.sampled_from([None, 1]),
    st.sampled_from([None, 0.0, 1e9]),
)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("error", "ignore::streamblocks.estimators.EstimateWarning")
def test_tiny_degenerate_problems_give_finite_answers(method, length, antennas, seed, sparsity, noise_var):
    rng = np.random.default_rng(seed)
    S = rng.integers(-1, 2, (length, antennas))  # zero and repeated rows and columns are common
    S[0, 0] = 1
    options = {"max_iterations": 40} if method in PUBLISHED + L1 else {}
    result = create(method, S, sparsity, **options).estimate(complex_normal(rng, (length,)), noise_var)
    assert np.isfinite(result.channel).all()
    assert 0 <= result.noise_var < np.inf
