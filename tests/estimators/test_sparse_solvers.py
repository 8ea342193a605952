"""What `dc-gpsr` and `omp` both promise."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import InputError
from streamblocks.estimators import create
from streamblocks.estimators.dc_gpsr import engine, tables
from streamblocks.phy import Pilots, nmse_db, normalised_error
from streamblocks.phy.noise import complex_normal, noise_var_for_snr
from streamblocks.phy.pilots import PILOT_TYPES
from tests.estimators.sparse_cases import on_true_support, paper, scattered, sound

pytestmark = pytest.mark.parametrize("method", ["dc-gpsr", "omp"])
ambiguous_pilots = pytest.mark.filterwarnings("ignore:these .* of the directions")
precisions = pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
sparsities = pytest.mark.parametrize("sparsity", [16, None])


@pytest.mark.parametrize(("pilots", "length"), [(name, 128) for name in PILOT_TYPES] + [("gaussian", 300)])
def test_matches_least_squares_on_the_true_support(method, pilots, length):
    S, channels, bursts = paper(40, 60, pilots=pilots, length=length, dtype=np.complex64)
    bound = nmse_db(on_true_support(S, channels, bursts), channels)
    for sparsity, loss in (16, 0.6), (None, 1.2):
        assert nmse_db(create(method, S, sparsity).estimate_bursts(bursts).channel, channels) < bound + loss


@sparsities
@pytest.mark.parametrize(("dtype", "target"), [(np.complex64, -130), (np.complex128, -290)])
def test_exact_without_noise(method, sparsity, dtype, target):
    S, channels, bursts = paper(None, 100, dtype=dtype)
    result = create(method, S, sparsity).estimate_bursts(bursts)
    assert result.channel.dtype == dtype
    assert nmse_db(result.channel, channels) < target


@precisions
def test_fewer_beams_than_the_sparsity_are_found_exactly(method, dtype):
    S, channels = Pilots.gaussian(256, 128, seed=1).measurement, scattered(256, 3, 20)
    result = create(method, S, 16).estimate_bursts(sound(S, channels, None, dtype=dtype))
    assert nmse_db(result.channel, channels) < -125
    assert result.converged.all()


@pytest.mark.parametrize(
    ("dtype", "data_scale", "S_scale"),
    [
        (np.complex64, 1e-25, 1),
        (np.complex64, 1e18, 1),
        (np.complex64, 1e-25, 1e-50),
        (np.complex64, 1e35, 1e45),
        (np.complex128, 1e-200, 1),
        (np.complex128, 1e200, 1e250),
    ],
)
def test_scale_does_not_matter(method, dtype, data_scale, S_scale):
    S, _, bursts = paper(30, 10, dtype=dtype)
    plain = create(method, S, 16).estimate_bursts(bursts)
    estimator = create(method, S * S_scale, 16)
    estimator.warm_up()
    scaled = estimator.estimate_bursts(bursts * data_scale)
    assert nmse_db(scaled.channel.astype(complex) * (S_scale / data_scale), plain.channel) < -100
    np.testing.assert_allclose(scaled.predicted_nmse, plain.predicted_nmse, rtol=0.01)


@sparsities
@ambiguous_pilots
def test_unequal_and_zero_columns(method, sparsity):
    rng = np.random.default_rng(0)
    norms = 10 ** rng.uniform(-2, 2, 256)
    S, channels, _ = paper(None, 50)
    S = S * norms
    S[:, 7], S[:, 8], channels[..., 7:9] = 0, 1e-17 * S[:, 8], 0
    result = create(method, S, sparsity).estimate_bursts(sound(S, channels / norms, 50))
    assert not result.channel[..., 7:9].any()
    assert nmse_db(result.channel * norms, channels) < -50


@ambiguous_pilots
def test_noise_in_barely_sounded_beams_is_not_amplified(method):
    S, channels = Pilots.gaussian(256, 128, seed=1).measurement.copy(), scattered(256, 16, 100)
    S[:, 128:] *= 1e-4
    channels[..., 128:] = 0
    assert nmse_db(create(method, S, 16).estimate_bursts(sound(S, channels, 30)).channel, channels) < -30


@precisions
@sparsities
def test_a_zero_burst_gives_zero(method, dtype, sparsity):
    result = create(method, paper(30, 1)[0], sparsity).estimate(np.zeros(128, dtype))
    assert not result.channel.any()
    assert (result.iterations, result.converged, result.noise_var, result.predicted_nmse) == (0, True, 0, 1)


@sparsities
def test_a_column_gives_the_same_bits_in_any_company(method, sparsity):
    S, _, bursts = paper(20, 24, keep_beams=None, dtype=np.complex64)
    bursts *= np.geomspace(1e-12, 1e12, 24, dtype=np.float32)[:, None, None]
    bursts[5] = 0
    estimator = create(method, S, sparsity)
    together = estimator.estimate_bursts(bursts)
    for index in reversed(range(24)):
        alone = estimator.estimate(bursts[index, 0])
        assert np.array_equal(alone.channel, together.channel[index, 0])
        assert alone.predicted_nmse == together.predicted_nmse[index]
    assert np.array_equal(estimator.estimate(bursts[:, 0].T).channel.T, together.channel[:, 0])

    grouped = estimator.estimate_bursts(bursts.reshape(6, 4, 128))
    assert np.array_equal(grouped.channel.reshape(24, 1, 256), together.channel)
    assert np.array_equal(grouped.iterations, together.iterations.reshape(6, 4).max(axis=1))
    np.testing.assert_allclose(grouped.noise_var, together.noise_var.reshape(6, 4).mean(axis=1))


@precisions
@pytest.mark.parametrize("snr_db", [20, 50, 90])
def test_noise_is_estimated(method, dtype, snr_db):
    S, channels, bursts = paper(snr_db, 100, dtype=dtype)
    estimated = create(method, S, 16).estimate_bursts(bursts).noise_var
    assert np.mean(estimated / noise_var_for_snr(channels @ S.T, snr_db)) == pytest.approx(1, abs=0.07)


def test_known_noise_is_reported_and_used(method):
    S, channels, bursts = paper(30, 1)
    estimator = create(method, S, 16)
    true_var = noise_var_for_snr(channels @ S.T, 30).item()
    told = estimator.estimate(bursts[0, 0], true_var)
    assert told.noise_var == true_var
    assert nmse_db(told.channel[None, None], channels) < -35
    drowned = estimator.estimate(bursts[0, 0], 1e300)
    assert not drowned.channel.any()
    assert drowned.predicted_nmse == 1


@sparsities
@pytest.mark.parametrize("keep_beams", [16, None])
@pytest.mark.parametrize(("snr_db", "length"), [(10, 128), (30, 128), (30, 96)])
def test_predicted_error_is_within_3_db(method, sparsity, keep_beams, snr_db, length):
    S, channels, bursts = paper(snr_db, 100, keep_beams=keep_beams, length=length, seed=7)
    result = create(method, S, sparsity).estimate_bursts(bursts)
    assert 0.5 < np.median(result.predicted_nmse / normalised_error(result.channel, channels)) < 2


def test_sparsity_changes_between_calls(method):
    S, _, bursts = paper(40, 1, keep_beams=None)
    estimator = create(method, S)
    for sparsity in 4, 70, 16, None, 1:
        estimator.sparsity = sparsity
        channel = estimator.estimate(bursts[0, 0]).channel
        assert np.array_equal(channel, create(method, S, sparsity).estimate(bursts[0, 0]).channel)
        assert not sparsity or sparsity * 0.7 < np.count_nonzero(channel) <= sparsity


@pytest.mark.parametrize("size", [1, 2, 3, 17, 65])
def test_a_square_system_is_solved_in_full(method, size):
    S, channels = Pilots.orthonormal(size, size, seed=1).measurement, scattered(size, size, 3)
    assert nmse_db(create(method, S, size).estimate_bursts(sound(S, channels, None)).channel, channels) < -280


@pytest.mark.parametrize("pilots", ["gaussian", "complex-gaussian"])
def test_without_a_gram_matrix_the_answer_is_the_same(method, pilots, monkeypatch):
    S, _, bursts = paper(25, 5, pilots=pilots)
    stored = create(method, S, 16).estimate_bursts(bursts)
    monkeypatch.setattr(tables, "MAX_GRAM_BEAMS", 100)
    assert not len(tables.build_tables(S, np.dtype(float)).gram)
    np.testing.assert_allclose(
        create(method, S, 16).estimate_bursts(bursts).channel, stored.channel, atol=1e-10
    )


@given(
    length=st.integers(1, 70) | st.sampled_from([64, 128]),
    antennas=st.integers(1, 70) | st.sampled_from([64, 128]),
    kind=st.sampled_from(["real", "complex", "ones", "repeated", "signs", "smooth"]),
    load=st.sampled_from([None, 0.1, 0.5, 1]),
    dtype=st.sampled_from([np.complex64, np.complex128]),
    noise_var=st.sampled_from([None, 0, 0.1]),
    seed=st.integers(0, 1000),
)
@ambiguous_pilots
def test_any_problem_ends_finite_and_within_its_memory(
    method, length, antennas, kind, load, dtype, noise_var, seed
):
    rng = np.random.default_rng(seed)
    normal = complex_normal(rng, (length, antennas))
    S = {
        "real": normal.real,
        "complex": normal,
        "ones": np.ones((length, antennas)),
        "repeated": normal[:, np.arange(antennas) // 2],
        "signs": np.sign(normal.real),
        "smooth": np.cumsum(normal, axis=1),
    }[kind]
    bursts = np.stack([complex_normal(rng, (1, length)), np.ones((1, length)), S[None, :, 0]]).astype(dtype)
    sparsity = load and max(int(load * min(S.shape)), 1)
    fences = []

    def fenced(array):
        memory = np.full(array.size + 256, 77, array.dtype)
        memory[128:-128] = 0
        fences.extend([memory[:128], memory[-128:]])
        return memory[128:-128].reshape(array.shape)

    with pytest.MonkeyPatch.context() as patch:
        plain = engine.new_scratch
        patch.setattr(engine, "new_scratch", lambda given: type(made := plain(given))(*map(fenced, made)))
        result = create(method, S, sparsity).estimate_bursts(bursts, noise_var)
    assert fences
    assert all((fence == 77).all() for fence in fences)
    assert (np.count_nonzero(result.channel, axis=-1) <= (sparsity or length)).all()
    assert np.isfinite(result.channel).all()
    assert np.isfinite(result.noise_var).all()
    assert ((result.predicted_nmse >= 0) & (result.predicted_nmse <= 1)).all()
    last = create(method, S, sparsity).estimate(bursts[2, 0], noise_var)
    assert np.array_equal(last.channel, result.channel[2, 0])


@precisions
@ambiguous_pilots
def test_nearly_dependent_columns_never_give_nan(method, dtype):
    rng = np.random.default_rng(0)
    for _ in range(25):
        length, antennas = rng.integers(30, 100, 2)
        S = np.exp(0.1j * rng.random() * np.outer(np.arange(length), np.arange(antennas)))
        bursts = complex_normal(rng, (4, 1, length), dtype)
        result = create(method, S, int(min(length, antennas))).estimate_bursts(bursts)
        assert np.isfinite(result.channel).all()
        assert np.isfinite(result.predicted_nmse).all()


def test_any_memory_layout_is_read_and_left_alone(method):
    S, _, bursts = paper(30, 2, dtype=np.complex64)
    estimator = create(method, S, 16)
    expected = estimator.estimate_bursts(bursts).channel
    read_only_and_unaligned = np.frombuffer(b"x" + bursts.tobytes(), np.complex64, offset=1).reshape(
        2, 1, 128
    )
    strided = np.repeat(bursts, 2, axis=2)[..., ::2]
    for layout in read_only_and_unaligned, strided, np.asfortranarray(bursts), bursts.astype(">c8"):
        assert np.array_equal(estimator.estimate_bursts(layout).channel, expected)
        assert np.array_equal(estimator.estimate(layout[1, 0]).channel, expected[1, 0])
        assert np.array_equal(layout, bursts)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
def test_a_warm_estimator_still_refuses_bad_input(method, bad):
    S, _, bursts = paper(30, 3, pilots="bernoulli", dtype=np.complex64)
    estimator = create(method, S, 16)
    expected = estimator.estimate_bursts(bursts).channel
    spoilt = bursts.copy()
    spoilt[2, 0, 127] = bad
    with pytest.raises(InputError, match=r"NaN or infinity, first at index \(2, 0, 127\)"):
        estimator.estimate_bursts(spoilt)
    with pytest.raises(InputError, match=r"R holds NaN or infinity, first at index \(127,\)"):
        estimator.estimate(spoilt[2, 0])
    for call, data in (estimator.estimate, bursts[0, 0]), (estimator.estimate_bursts, bursts):
        with pytest.raises(InputError, match="to fit S"):
            call(data[..., 1:])
        for noise_var in -1.0, np.nan, np.inf:
            with pytest.raises(InputError, match="noise_var"):
                call(data, noise_var)
    assert np.array_equal(estimator.estimate_bursts(bursts).channel, expected)


def test_threads_share_an_estimator_and_a_used_one_pickles(method):
    S, _, bursts = paper(20, 400, dtype=np.complex64)
    estimator = create(method, S, 16)
    expected = estimator.estimate_bursts(bursts).channel
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(estimator.estimate_bursts, [bursts] * 12):
            assert np.array_equal(result.channel, expected)
    assert np.array_equal(pickle.loads(pickle.dumps(estimator)).estimate_bursts(bursts).channel, expected)
