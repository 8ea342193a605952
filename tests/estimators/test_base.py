import numpy as np
import pytest

from streamblocks import InputError
from streamblocks.estimators import BurstEstimates, ChannelEstimator

S = np.arange(1.0, 13).reshape(3, 4)


class MatchedFilter(ChannelEstimator):
    def solve(self, bursts, noise_var):
        assert bursts.flags.c_contiguous
        ones = np.ones(len(bursts), int)
        channel = (bursts @ self.S.conj()).astype(bursts.dtype)
        return BurstEstimates(channel, ones, ones > 0, ones * (noise_var or 0.0))


@pytest.mark.parametrize("shape", [(3,), (3, 1), (3, 5)])
def test_the_channel_is_laid_out_like_r(shape):
    R = np.random.default_rng(0).standard_normal(shape)
    result = MatchedFilter(S).estimate(R, 0.5)
    np.testing.assert_allclose(result.channel, S.T @ R)
    assert (result.iterations, result.converged, result.noise_var) == (1, True, 0.5)
    assert (result.predicted_nmse, result.details) == (None, {})


@pytest.mark.parametrize(
    ("given", "solved"),
    [("f2", "c8"), ("f4", "c8"), (">c8", "c8"), ("i2", "c16"), ("f8", "c16"), ("?", "c16")],
)
def test_precision_follows_the_data(given, solved):
    assert MatchedFilter(S).estimate(np.ones(3, given)).channel.dtype == solved


def test_s_is_copied_and_made_real_when_it_is():
    matrix = S.astype(complex)
    estimator = MatchedFilter(matrix)
    matrix[:] = 0
    assert estimator.S.dtype == float
    assert np.array_equal(estimator.S, S)


@pytest.mark.parametrize(
    ("matrix", "sparsity", "message"),
    [
        (S[0], None, r"S must be \(pilot length, antennas\)"),
        (S[:0], None, "S must be"),
        (S * 0, None, "all zero"),
        (S * np.nan, None, "NaN"),
        ([[1, 2], [3]], None, "rectangular"),
        ([["a"]], None, "must hold numbers"),
        (S, 4, "above the pilot length 3"),
        (S.T, 4, "above the number of antennas 3"),
        (S, 0, "at least 1"),
        (S, 1.5, "whole number"),
        (S, True, "whole number"),
    ],
)
def test_bad_construction(matrix, sparsity, message):
    with pytest.raises(InputError, match=message):
        MatchedFilter(matrix, sparsity)


def test_a_refused_sparsity_leaves_the_old_one():
    estimator = MatchedFilter(S, 2)
    with pytest.raises(InputError):
        estimator.sparsity = 9
    assert estimator.sparsity == 2


@pytest.mark.parametrize(
    ("R", "noise_var", "message"),
    [
        (np.ones(4), None, r"R must be \(3,\) or \(3, Nr\) to fit S, not \(4,\)"),
        (np.ones((3, 0)), None, "to fit S"),
        (np.ones((3, 1, 1)), None, "to fit S"),
        (1.0, None, "to fit S"),
        ([[1, 1], [1, 1], [np.inf, 1]], None, r"first at index \(2, 0\)"),
        (np.ones(3), -1, "noise_var must be at least 0"),
        (np.ones(3), "1", "noise_var must be a finite number"),
    ],
)
def test_bad_data(R, noise_var, message):
    with pytest.raises(InputError, match=message):
        MatchedFilter(S).estimate(R, noise_var)


@pytest.mark.parametrize("shape", [(3,), (2, 3), (0, 1, 3), (2, 1, 4)])
def test_bad_batches(shape):
    with pytest.raises(InputError, match=r"bursts must be \(bursts, Nr, 3\)"):
        MatchedFilter(S).estimate_bursts(np.ones(shape))


def test_data_whose_energy_overflows_is_still_finite():
    assert np.isfinite(MatchedFilter(S).estimate(np.full(3, 1e30, np.complex64)).channel).all()
