"""`streamblocks.estimate`."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

import streamblocks
from streamblocks import InputError
from streamblocks.estimators import NotSparseWarning
from streamblocks.estimators.registry import parse_method, split_methods
from streamblocks.phy import Pilots
from tests.phy.air.link import gaussian

RNG = np.random.default_rng(0)
P = gaussian(RNG, 32, 20)
BEAMS = np.zeros((100, 4, 4, 8), complex)
BEAMS[:, :, 1, 3] = gaussian(RNG, 100, 4)
H = np.fft.ifft2(BEAMS).reshape(100, 4, 32)
PANEL = Pilots(P, array="4x8")


@pytest.mark.parametrize(
    ("part", "rx_array", "bursts"),
    [(np.s_[0, 0], None, 1), (np.s_[0], None, 4), (np.s_[0], "2x2", 1), (np.s_[:], "2x2", 100)],
)
def test_the_channel_is_shaped_like_what_was_received(part, rx_array, bursts):
    received = (H[part] @ P).astype(np.complex64)
    result = streamblocks.estimate(PANEL, received, "omp:sparsity=1", rx_array)
    np.testing.assert_allclose(result.channel, H[part], atol=1e-5)
    assert (result.channel.dtype, result.predicted_nmse.shape) == (np.complex64, (bursts,))


def test_a_plain_matrix_goes_to_auto_with_its_options():
    channel = np.exp(0.7j * np.arange(32))
    result = streamblocks.estimate(P, [channel @ P] * 2, memory=False, noise_var=1e-8)
    np.testing.assert_allclose(result.channel, [channel] * 2, atol=1e-3)
    assert [each["model"] for each in result.details] == ["paths"] * 2


def test_the_callers_filters_decide_what_a_warning_does():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(NotSparseWarning, match="not sparse enough for 20 pilots"):
            streamblocks.estimate(P, gaussian(RNG, 9, 20), "omp", sparsity=1)


@pytest.mark.parametrize(
    ("received", "options", "cause"),
    [
        (H, {}, r"must be \(20,\).* not \(100, 4, 32\)"),
        (H[0, :3] @ P, {"rx_array": "2x2"}, "2x2 has 4 antennas, but the received bursts"),
        (H @ P, {"array": "4x8"}, "give the array to the pilots"),
        (H @ P, {"save_array": "a.npz"}, "the method ls learns no gains"),
    ],
)
def test_bad_input_names_its_cause(received, options, cause):
    with pytest.raises(InputError, match=cause):
        streamblocks.estimate(P, received, "ls", **options)


def test_a_list_of_methods_keeps_each_ones_options():
    assert list(
        map(parse_method, split_methods("omp,gpsr:rho=1,max-steps=2,lmmse:a=[[1,2],[3]]:b=cv,,ls"))
    ) == [
        ("omp", {}),
        ("gpsr", {"rho": 1, "max_steps": 2}),
        ("lmmse", {"a": [[1, 2], [3]], "b": "cv"}),
        ("ls", {}),
    ]


def test_importing_the_package_loads_no_estimator():
    check = "import sys, streamblocks; assert not {'numba', 'streamblocks.estimators'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", check], check=True)
