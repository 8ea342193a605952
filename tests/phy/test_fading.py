import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0

from streamblocks import InputError
from streamblocks.phy.channels.fading import FadingChannel


def angles(channels):
    """The physical angle of a lone path, in degrees."""
    return np.degrees(np.arcsin(np.angle(channels[:, 0, 1] / channels[:, 0, 0]) / np.pi))


def test_gains_follow_clarkes_model():
    streams = [FadingChannel(1, 2, seed, doppler=0.05, lifetime=np.inf).advance(400) for seed in range(100)]
    gains = np.array(streams)[..., 0, 0]
    for lag in (0, 2, 5, 8, 12):
        correlation = np.mean(gains[:, lag:] * gains[:, : 400 - lag].conj())
        assert correlation == pytest.approx(2 * j0(2 * np.pi * 0.05 * lag), abs=0.08)
    assert np.mean(abs(gains) ** 2 < 0.2) == pytest.approx(1 - np.exp(-0.1), abs=0.01)  # Rayleigh fades


def test_angles_drift_steadily_at_the_stated_speed():
    streams = [FadingChannel(2, 1, seed, drift_deg=0.01, lifetime=np.inf).advance(3) for seed in range(300)]
    steps = np.array([np.diff(angles(stream)) for stream in streams])
    np.testing.assert_allclose(steps[:, 0], steps[:, 1], atol=1e-6)
    assert steps.std() == pytest.approx(0.01, rel=0.15)


def test_paths_are_replaced_after_their_lifetime():
    jumps = abs(np.diff(angles(FadingChannel(2, 1, 1, drift_deg=0, lifetime=20).advance(8000)))) > 1e-4
    assert jumps.mean() == pytest.approx(1 / 20, rel=0.15)


def test_a_channel_has_the_rank_of_its_paths():
    channels = FadingChannel(32, 3, 1, rx_antennas=8).advance(5)
    assert channels.shape == (5, 8, 32)
    assert (np.linalg.matrix_rank(channels) == 3).all()


def test_no_doppler_is_a_still_channel():
    channels = FadingChannel(8, seed=1, doppler=0).advance(50)
    np.testing.assert_allclose(channels, channels[[0] * 50], atol=1e-12)


@given(st.lists(st.integers(1, 30), min_size=1, max_size=6))
def test_the_stream_does_not_depend_on_its_cuts(sizes):
    whole, cut = (FadingChannel(8, seed=1, lifetime=7) for _ in range(2))
    np.testing.assert_allclose(
        np.concatenate(list(map(cut.advance, sizes))), whole.advance(sum(sizes)), atol=1e-12
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("doppler", -0.1),
        ("doppler", 2),
        ("doppler", np.nan),
        ("lifetime", 0.5),
        ("drift_deg", "1"),
        ("paths", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(InputError, match=name):
        FadingChannel(**{name: value})
