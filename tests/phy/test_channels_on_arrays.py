import numpy as np
import pytest

from streamblocks import InputError
from streamblocks.blocks import ChannelSource, FadingChannelSource
from streamblocks.phy import AntennaArray, FadingChannel, channel_to_beamspace, saleh_valenzuela
from streamblocks.phy.channels.rays import draw_rays
from tests.phy.arrays import KINDS, written_out

rng = np.random.default_rng


def test_a_seed_gives_the_channels_that_it_gave_in_the_first_release():
    drawn = saleh_valenzuela(rng(1), 2, 61, 3, subpaths=2, keep_beams=8)[-1, -1, -1]
    faded = FadingChannel(61, seed=1, rx_antennas=3, doppler=0.2).advance(130)[-1, -1, -1]
    assert (drawn, faded) == pytest.approx(
        ((-0.210526611968 - 0.198786531263j), (-0.723794430649 + 1.088214762216j)), abs=1e-11
    )


@pytest.mark.parametrize(("transmit", "receive"), [*zip(KINDS, np.roll(list(KINDS), -2), strict=True)])
def test_a_channel_is_the_sum_of_its_plane_waves(transmit, receive):
    array, rx_array = KINDS[transmit][0], KINDS[receive][0]
    rays = draw_rays(rng(1), 2, 3, array, rx_array, subpaths=2)
    wanted = [written_out(burst, transmit, receive) for burst in zip(*rays, strict=True)]
    for dtype, tolerance in ((np.complex128, 1e-12), (np.complex64, 1e-5)):
        H = saleh_valenzuela(rng(1), 2, subpaths=2, dtype=dtype, array=array, rx_array=rx_array)
        assert H.dtype == dtype
        np.testing.assert_allclose(H, wanted, atol=tolerance)


@pytest.mark.parametrize(
    ("kind", "limits"), [("line", [90]), ("column", [90, 90]), ("panel", [90, 90]), ("cloud", [180, 90])]
)
def test_paths_fill_the_angles_that_an_array_sees_and_clusters_spread_in_each(kind, limits):
    rays = draw_rays(rng(2), 1000, 1, KINDS[kind][0], KINDS["single"][0], subpaths=20, spread_deg=2)
    degrees = np.degrees(rays.departures)
    quartiles = np.quantile(degrees.mean(axis=1), [0, 0.25, 0.5, 0.75, 1], axis=0)
    np.testing.assert_allclose(
        quartiles / limits, np.outer(np.linspace(-1, 1, 5), np.sign(limits)), atol=0.08
    )
    np.testing.assert_allclose(np.sqrt(degrees.var(axis=1, ddof=1).mean(axis=0)), 2, rtol=0.04)


def test_polarisations_have_independent_gains_of_unit_power():
    ends = {"paths": 1, "array": "1x2p", "rx_array": "1x2p"}
    fading = FadingChannel(seed=1, doppler=0.3, **ends).advance(2000)
    for H in (saleh_valenzuela(rng(3), 2000, **ends).reshape(-1, 4), fading.reshape(-1, 4)):
        np.testing.assert_allclose(H.T @ H.conj() / len(H), np.eye(4), atol=0.12)


def test_truncation_is_in_the_beams_of_the_panels():
    H = saleh_valenzuela(rng(4), 5, array="4x8", rx_array="2x2", keep_beams=3)
    beams = np.fft.ifft2(np.fft.fft2(H.reshape(5, 2, 2, 4, 8)), axes=(1, 2))
    assert np.all((abs(beams) > 1e-9).sum(axis=(3, 4)) == 3)
    cloud = KINDS["cloud"][0]
    beams = channel_to_beamspace(saleh_valenzuela(rng(4), 5, array=cloud, keep_beams=3), cloud)
    assert np.all((abs(beams) > 1e-9).sum(axis=2) == 3)


def test_a_fading_path_turns_steadily_in_azimuth_and_elevation():
    array = AntennaArray.parse("2x2", 0.25)
    H = FadingChannel(paths=1, seed=3, doppler=0, drift_deg=0.1, array=array).advance(20)[:, 0]
    elevation = np.arcsin(np.angle(H[:, 2] / H[:, 0]) / (np.pi / 2))
    azimuth = np.arcsin(np.angle(H[:, 1] / H[:, 0]) / (np.pi / 2) / np.cos(elevation))
    speeds = np.degrees(np.diff([azimuth, elevation]))
    assert np.ptp(speeds, axis=1).max() < 1e-8
    assert 1e-3 < abs(speeds).min() < abs(speeds).max() < 0.5


@pytest.mark.parametrize("kind", [ChannelSource, FadingChannelSource])
def test_a_source_takes_its_sizes_from_the_arrays_and_tells_of_them(kind):
    source = kind(count=2, array=AntennaArray.parse("4x2x2p", (0.7, 0.5)), rx_array="3")
    assert next(source.generate()).data.shape == (2, 3, 16)
    assert source.outputs[0].facts == {"array": source.array, "rx_array": source.rx_array}
    assert "array 4x2x2p (spacing 0.7 x 0.5), receive array 3" in source.setting()
    assert "array" not in kind().setting()
    for arguments, cause in (
        ({"antennas": 256, "array": "8x8"}, "8x8 has 64 antennas, but antennas is 256"),
        ({"rx_antennas": 1, "rx_array": "2x2"}, "2x2 has 4 antennas, but rx_antennas is 1"),
        ({"rx_array": "unknown"}, "cannot be simulated on an `unknown` array"),
    ):
        with pytest.raises(InputError, match=cause):
            kind(**arguments)


def test_given_channels_may_be_on_an_unknown_array_and_must_fit_a_sized_one(tmp_path):
    np.save(tmp_path / "H.npy", np.ones((6, 4, 5)))
    assert ChannelSource(channels=tmp_path / "H.npy", array="unknown").array.antennas == 5
    assert ChannelSource(channels=tmp_path / "H.npy", array="2x3", rx_array="2x2").outputs[0].shape == (4, 6)
    with pytest.raises(InputError, match="4x4 has 16 antennas, but the channels have 5"):
        ChannelSource(channels=np.ones((2, 5)), array="4x4")
    with pytest.raises(InputError, match=r"\(6, 4, 5\) has no axis left for 16 antennas"):
        ChannelSource(channels=tmp_path / "H.npy", array="4x4")
