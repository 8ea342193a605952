"""Noiseless bursts, zeros and pilots of rank one: finite values with an honest prediction, or a refusal."""

import warnings

import numpy as np
import pytest

import streamblocks
from streamblocks.blocks import OfdmSynchroniser
from streamblocks.errors import InputError
from streamblocks.estimators import EstimateWarning, methods
from streamblocks.phy import Pilots
from streamblocks.phy.ofdm import parse_signal
from tests.estimators.wideband.grids import errors, hear, normal, taps

ANTENNAS, LENGTH, BAND = 16, 48, 24
EVERY_METHOD = [(method, None) for method in methods()] + [
    (method, BAND) for method in methods(wideband=True)
]
EVERY_METHOD += [("dc-gpsr:oversampling=2", None), ("dc-gpsr:oversampling=2", BAND)]
every_method = pytest.mark.parametrize(("method", "band"), EVERY_METHOD)


def two_paths(band, bursts=3):
    waves = np.exp(2j * np.pi * np.outer(np.arange(ANTENNAS), [2 / ANTENNAS, -5 / ANTENNAS]))
    gains = waves * normal(np.random.default_rng(1), bursts, 1, 1, 2)
    return gains.sum(axis=-1) if band is None else taps(gains, [0, 3], band)


def pilots_of(P, band, array=None):
    return Pilots(P, array=array, subcarriers=band and np.arange(LENGTH) % band, band=band)


def received(pilots, H):
    return H @ pilots.matrix if pilots.band is None else hear(pilots, H)


def estimated(pilots, bursts, method):
    """The result, or None for a refusal; and the warnings, which must all be ours."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", EstimateWarning)
        try:
            result = streamblocks.estimate(pilots, bursts, method)
        except InputError:
            return None, caught
    assert np.isfinite(result.channel).all()
    assert result.predicted_nmse is None or np.isfinite(result.predicted_nmse).all()
    return result, caught


@every_method
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_noiseless_burst(method, band, dtype):
    pilots, H = pilots_of(normal(np.random.default_rng(0), ANTENNAS, LENGTH), band), two_paths(band)
    result, _ = estimated(pilots, received(pilots, H).astype(dtype), method)
    assert result is not None
    if result.predicted_nmse is not None:
        assert errors(result.channel, H).mean() < max(2 * result.predicted_nmse.mean(), 1e-4)


@every_method
def test_a_burst_of_zeros_is_unknown_and_warned_of(method, band):
    pilots = pilots_of(normal(np.random.default_rng(0), ANTENNAS, LENGTH), band)
    bursts = received(pilots, two_paths(band, 12))
    bursts[5] = 0
    result, caught = estimated(pilots, bursts, method)
    assert not result.channel[5].any()
    assert result.predicted_nmse is None or result.predicted_nmse[5] == 1
    assert any("all zeros" in str(each.message) for each in caught)


@every_method
@pytest.mark.parametrize("array", ["linear", "unknown"])
def test_pilots_of_rank_one(method, band, array):
    rng = np.random.default_rng(2)
    pilots, H = pilots_of(normal(rng, ANTENNAS, 1) * normal(rng, LENGTH), band, array), two_paths(band)
    result, _ = estimated(pilots, received(pilots, H), method)
    if result is not None and result.predicted_nmse is not None:
        assert result.predicted_nmse.mean() > min(errors(result.channel, H).mean(), 1) / 2


@pytest.mark.parametrize(
    "signal",
    ["nr-srs:prbs=52", "nr-srs:prbs=273", *(f"lte-crs:cell=1,ports=1,prbs={n}" for n in (25, 50, 100))],
)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_noiseless_channel_of_one_tap_on_a_standard_grid(signal, dtype):
    pilots = OfdmSynchroniser(parse_signal(signal)).pilots()[0]
    H = np.ones((2, 1, pilots.antennas, pilots.band))
    result, _ = estimated(pilots, hear(pilots, H).astype(dtype), "auto")
    assert errors(result.channel, H).max() < 1e-5
