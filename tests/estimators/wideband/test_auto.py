import numpy as np
import pytest

import streamblocks
from streamblocks.errors import InputError
from streamblocks.estimators import EstimateWarning, create
from streamblocks.phy import AntennaArray, FadingChannel, Pilots
from tests.estimators.wideband.grids import comb, cover_codes, db, errors, hear, normal, staggered, taps


def measured(pilots, H, snr_db, rx_array=None, **options):
    """The NMSE in dB, once the prediction is seen to be within 3 dB of it."""
    received = hear(pilots, H, snr_db, np.random.default_rng(0)).astype(np.complex64)
    result = streamblocks.estimate(pilots, received, "auto", rx_array, **options)
    found = db(errors(result.channel, H))
    assert db(result.predicted_nmse) == pytest.approx(found, abs=3)
    return found


def waves(spec, rng, bursts, paths):
    """(bursts, N, paths), with a gain for each polarisation."""
    steering = AntennaArray.parse(spec).steering(*rng.uniform(-0.7, 0.7, (2, bursts, paths)))
    steering = steering.reshape(bursts, paths, -1, steering.shape[-1])
    return np.sum(steering * normal(rng, *steering.shape[:3], 1), axis=2).mT


@pytest.mark.parametrize("spec", ["64", "8x8", "4x4x2p"])
def test_paths_from_few_pilots_come_near_their_count_of_unknowns(spec):
    H = taps(waves(spec, np.random.default_rng(1), 4, 3), [-0.7, 2.4, 11.1], 32)[:, None]
    pilots = Pilots.draw("complex-gaussian", H.shape[2], 64, 1, array=spec, band=32)
    assert measured(pilots, H, 30, memory=False) < -35


@pytest.mark.parametrize("spec", ["8x4x2p", "2px5x7", "40"])
def test_the_receive_geometry_helps_and_a_wrong_one_does_no_harm(spec):
    rng, pilots = np.random.default_rng(2), comb()
    H = taps(waves(spec, rng, 2, 4), [0.2, 3.5, 4.4, 20], 240)[:, :, None]
    blind = measured(pilots, H, 5, "unknown", memory=False)
    assert blind < -16  # 4 unknowns from 60 pilots
    assert measured(pilots, H, 5, spec, memory=False) < blind - 5
    uncalibrated = H * np.exp(2j * np.pi * rng.random((H.shape[1], 1, 1)))
    assert measured(pilots, uncalibrated, 5, spec, memory=False) < blind + 0.5


def test_profiles_do_no_harm_where_many_paths_share_each_delay():
    rng = np.random.default_rng(12)
    H = taps(waves("16", rng, 3, 30) * np.exp(-np.arange(30) / 6), rng.uniform(0, 20, 30), 120)[:, :, None]
    known, blind = (measured(comb(120, 1), H, 35, spec, memory=False) for spec in ("16", "unknown"))
    assert known < blind + 0.3


def test_a_weaker_user_with_as_much_less_noise_is_searched_afresh():
    rng = np.random.default_rng(13)
    users = [taps(normal(rng, 16, 1, 4), rng.uniform(0, 30, 4), 240) * 0.6**n for n in range(5)]
    assert measured(comb(), np.array(users), 0) < -10.5


def test_the_senders_geometry_helps_too():
    grid, rng = cover_codes(), np.random.default_rng(3)
    H = taps(waves("8", rng, 3, 3), [0.2, 5, 17.5], 600)[:, None]
    known, blind = (
        measured(Pilots(grid.matrix, array=spec, subcarriers=grid.subcarriers, band=600), H, 5, memory=False)
        for spec in ("8", "unknown")
    )
    assert known < blind - 3


def test_clusters_through_few_pilots():
    rng = np.random.default_rng(4)
    angles = rng.uniform(-1, 1, (4, 3, 1)) + rng.laplace(0, 0.03, (4, 3, 20))
    gains = np.sum(AntennaArray.parse("64").steering(angles) * normal(rng, 4, 3, 20, 1), axis=2).mT
    pilots = Pilots.draw("complex-gaussian", 64, 128, 1, band=32)
    assert measured(pilots, taps(gains, [0, 2.2, 6], 32)[:, None], 15, memory=False) < -16.5
    # Just enough pilots for one tap, which must not limit the paths.
    assert measured(pilots, taps(gains, [0, 0.1, 0.3], 32)[:, None], 30, memory=False) < -24


def test_a_kept_filter_follows_a_dense_stream_through_a_change_of_delays():
    rng, grid = np.random.default_rng(11), staggered(600)
    scrambled = grid.matrix * np.exp(2j * np.pi * rng.random((3, 1, grid.length)))
    pilots = Pilots(scrambled, subcarriers=grid.subcarriers, band=600)
    H = np.concatenate(
        [taps(normal(rng, 20, 1, 2, 60), rng.uniform(0, 25, 60) + late, 600) for late in (0, 40)]
    )
    received = hear(pilots, H, 10, rng)
    kept, each_alone = (streamblocks.estimate(pilots, received, method) for method in ("auto", "lmmse"))
    assert {each["model"] for each in kept.details[1:]} == {"dense"}
    assert (errors(kept.channel, H) < 1.3 * errors(each_alone.channel, H)).all()
    assert db(kept.predicted_nmse) == pytest.approx(db(errors(kept.channel, H)), abs=2)


def test_one_odd_burst_does_not_cost_the_kept_filter():
    rng, pilots = np.random.default_rng(14), comb(600, 2)
    H = taps(normal(rng, 60, 1, 1, 60), rng.uniform(0, 25, 60), 600)
    received = hear(pilots, H, 15, rng)
    received[40] += 2 * normal(rng, 1, pilots.length)
    result = streamblocks.estimate(pilots, received)
    assert {each["model"] for each in result.details[20:]} == {"dense"}
    assert result.predicted_nmse[41:44].max() < 1.3 * result.predicted_nmse[33:40].max()


def test_a_channel_too_dense_for_taps():
    rng = np.random.default_rng(5)
    H = taps(normal(rng, 3, 1, 1, 300), rng.uniform(0, 60, 300), 1200)
    assert measured(comb(1200, 3), H, 5, memory=False) < -12


@pytest.mark.parametrize("pilots", [comb(), Pilots.draw("gaussian", 64, 32, 1, array="unknown", band=16)])
def test_what_the_data_cannot_show_is_not_called_good(pilots):
    with pytest.warns(EstimateWarning, match="the wideband estimate is poor"):
        result = streamblocks.estimate(pilots, normal(np.random.default_rng(6), 8, 2, pilots.length))
    assert result.predicted_nmse.mean() > 0.7


def test_memory_smooths_a_still_channel_and_lets_go_of_an_old_one():
    rng, pilots = np.random.default_rng(7), comb()
    users = [taps(normal(rng, 1, 8, 1, 3), rng.uniform(0, 30, 3), 240) * level for level in (100, 1)]
    H = np.concatenate([user.repeat(30, axis=0) for user in users])
    received = hear(pilots, H, 5, rng)
    alone, along = (
        errors(streamblocks.estimate(pilots, received, memory=on).channel, H) for on in (False, True)
    )
    assert db(along[15:30]) < db(alone[15:30]) - 4
    assert db(along[30:33]) < db(alone[30:33]) + 1


@pytest.mark.parametrize("end", ["sending", "receiving"])
def test_predicting_beats_holding_on_a_fading_stream(end):
    H = FadingChannel(16, 3, 1, doppler=0.1, band=64).advance(90)
    pilots = Pilots.draw("gaussian", 16, 32, 1, band=64) if end == "sending" else comb(64, 2)
    H = H if end == "sending" else H.swapaxes(1, 2)
    result = streamblocks.estimate(pilots, hear(pilots, H, 35, np.random.default_rng(8)), predict=1)
    missed = errors(result.channel[:-1], H[1:])
    assert np.median(missed) < np.median(errors(H[:-1], H[1:])) / 10
    assert result.predicted_nmse[0] == 1
    assert db(result.predicted_nmse[20:]) == pytest.approx(db(missed[20:]), abs=4)


def test_predicting_several_bursts_ahead_across_a_gap():
    rng, pilots, seq = np.random.default_rng(9), comb(), np.r_[0:30, 33:50]
    gains = normal(rng, 4, 1, 3)

    def channel(times):
        return taps(
            gains * np.exp(2j * np.pi * np.outer(times, [0.1, -0.04, 0.07]))[:, None, None], [1, 4.5, 9], 240
        )

    estimator = create("auto:predict=3", pilots)
    beams = estimator.estimate_bursts(hear(pilots, channel(seq), 30, rng), seq=seq.tolist()).channel
    missed = errors(beams, channel(seq + 3))
    assert db(missed[20:]) < -30


def test_hopping_pilots_fill_the_band_with_memory_and_admit_the_rest_without():
    rng = np.random.default_rng(10)
    hops = np.arange(0, 120, 2) + 120 * np.arange(4)[:, None]
    pilots = Pilots(np.ones((1, 60)), subcarriers=hops, band=480)
    H = taps(normal(rng, 1, 4, 1, 6), rng.uniform(0, 40, 6), 480).repeat(12, axis=0)
    with pytest.warns(EstimateWarning, match="reach the whole band"):
        assert measured(pilots, H, 20, memory=False) > -4
    result = streamblocks.estimate(pilots, hear(pilots, H, 20, rng))
    assert (found := db(errors(result.channel, H)[8:])) < -22
    assert db(result.predicted_nmse[8:]) == pytest.approx(found, abs=4)
    with pytest.raises(InputError, match="whole band in every burst"):
        create("auto:predict=1", pilots)


def test_srs_symbols_against_the_rkhs_estimator(outside_data):
    file = dict(np.load(outside_data / "sounding.npz"))
    pilots = Pilots(file["P"], subcarriers=file["subcarriers"], band=3264)
    result = streamblocks.estimate(pilots, file["R"], rx_array="8x4x2p", memory=False)
    found = 10 * np.log10(errors(result.channel[:, :, 0, file["truth_subcarriers"]], file["truth"]))
    ahead = file["rkhs_nmse_db"] - found
    assert ahead.min() > 1
    assert ahead[file["channel"] != "uma1"].mean() > 2.5
    np.testing.assert_allclose(10 * np.log10(result.predicted_nmse), found, atol=3)


@pytest.mark.parametrize("name", ["ura", "dis"])
def test_measured_channels(outside_data, name):
    pilots = Pilots(np.ones((1, 50)), subcarriers=np.arange(0, 100, 2), band=100)
    assert measured(pilots, np.load(outside_data / f"measured_{name}.npy")[:, :, None], 5) < -14.5


@pytest.mark.parametrize(("snr_db", "target"), [(30, -36), (10, -16)])
def test_ray_traced_paths_on_a_panel(outside_data, snr_db, target):
    file = np.load(outside_data / "raytraced_paths.npz")
    users = np.flatnonzero(file["gain"].any(axis=1))[::16]
    gain, delay, zenith, azimuth = (file[key][users] for key in ("gain", "delay", "zenith", "azimuth"))
    row, column = np.indices((16, 16)).reshape(2, -1, 1, 1)
    gains = gain * np.exp(1j * np.pi * (row * np.cos(zenith) + column * np.sin(zenith) * np.sin(azimuth)))
    H = gains.swapaxes(0, 1) @ np.exp(-2j * np.pi * delay[..., None] * 480e3 * np.arange(64))
    pilots = Pilots.draw("complex-gaussian", 256, 128, 1, array="16x16", band=64)
    assert measured(pilots, H[:, None], snr_db, memory=False) < target
