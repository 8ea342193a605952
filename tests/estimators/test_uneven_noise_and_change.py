"""Noise that differs between antennas or pilots, and memory that has stopped fitting."""

import tracemalloc

import numpy as np
import pytest

import streamblocks
from streamblocks.estimators import EstimateWarning, create
from streamblocks.phy import FadingChannel, Pilots
from tests.estimators.scenes import Link, gain_errors, on_array
from tests.estimators.wideband.grids import comb, db, errors, hear, normal, taps


def three_paths_at_16_antennas(rng, bursts):
    arrivals = np.exp(1j * np.pi * np.outer(np.arange(16), [0.15, -0.45, 0.6]))
    return taps(arrivals * normal(rng, bursts, 1, 3), [0.6, 2.9, 6.1], 64)[:, :, None]


@pytest.mark.parametrize("memory", [True, False])
@pytest.mark.parametrize("louder_db", [20, 30])
def test_a_noisy_antenna_costs_the_others_little_and_is_named(memory, louder_db):
    rng, pilots, good = np.random.default_rng(0), comb(64, 1), np.arange(16) != 5
    H = three_paths_at_16_antennas(rng, 12)
    clean, noise = hear(pilots, H), 0.1 * normal(rng, 12, 16, pilots.length)
    even = streamblocks.estimate(pilots, clean + noise, memory=memory)
    noise[:, 5] *= 10 ** (louder_db / 20)
    with pytest.warns(EstimateWarning, match="receive antenna 5 is far noisier"):
        uneven = streamblocks.estimate(pilots, clean + noise, memory=memory)
    assert db(errors(uneven.channel[:, good], H[:, good])) < db(errors(even.channel, H)) + 1.5
    assert db(uneven.predicted_nmse) == pytest.approx(db(errors(uneven.channel, H)), abs=3)


@pytest.mark.filterwarnings("ignore:receive antenna 2 is far noisier")
@pytest.mark.parametrize("method", ["auto", "gridless", "sbl"])
def test_every_model_weighs_the_antennas_of_a_flat_channel(method):
    rng, good = np.random.default_rng(1), np.arange(8) != 2
    H = normal(rng, 6, 8, 3) @ np.exp(2j * np.pi * np.outer([0.11, -0.3, 0.37], np.arange(64)))
    P = normal(rng, 64, 32) / 8
    noise = 0.05 * normal(rng, 6, 8, 32) * np.where(good, 1, 15)[:, None]
    result = streamblocks.estimate(P, H @ P + noise, method)
    assert db(errors(result.channel[:, good], H[:, good])) < -24


def test_a_jammed_pilot_is_left_out_and_never_learned_as_channel():
    rng = np.random.default_rng(2)
    link = Link(FadingChannel(64, 3, 1, doppler=0.01).advance(160), 32)
    link.bursts[60:, :, 11] += 10 * link.bursts.std() * normal(rng, 100, 1)
    link.run()
    assert any("pilot 11 is far noisier" in message for message in link.warnings)
    assert db(link.errors[85:]) < -33
    assert db(link.errors[60:].clip(max=1)) < db(link.result.predicted_nmse[60:]) + 3


def test_a_jammed_subcarrier_is_left_out():
    rng, pilots = np.random.default_rng(3), comb(240, 2)
    H = taps(normal(rng, 40, 1, 1, 3), [0.4, 5.5, 17.2], 240)
    received = hear(pilots, H, 30, rng)
    received[:, :, 70] += 10 * normal(rng, 40, 1)
    with pytest.warns(EstimateWarning, match="pilot 70 is far noisier"):
        result = streamblocks.estimate(pilots, received)
    assert db(errors(result.channel, H)[25:]) < -40


def test_interference_in_single_bursts_changes_no_weight():
    """A warning would fail the test."""
    rng, pilots = np.random.default_rng(11), comb(240, 2)
    received = hear(pilots, taps(normal(rng, 200, 1, 1, 3), [0.4, 5.5, 17.2], 240), 20, rng)
    received[20::20, :, 90:100] += 4 * normal(rng, 9, 1, 10)
    assert np.median(streamblocks.estimate(pilots, received).predicted_nmse) < 1e-3


def test_one_bit_samples_are_warned_of():
    rng = np.random.default_rng(4)
    P = np.sign(rng.normal(size=(256, 64))) + 1j * np.sign(rng.normal(size=(256, 64)))
    received = on_array(1, 3, "256") @ P
    with pytest.warns(EstimateWarning) as caught:
        streamblocks.estimate(P, np.sign(received.real) + 1j * np.sign(received.imag))
    assert any("only two levels" in str(each.message) for each in caught)


def test_calibration_starts_again_when_the_phases_jump():
    phases = np.exp(1j * np.radians(np.random.default_rng(5).normal(0, 15, (2, 1, 64))))
    link = Link(on_array(1, 800, "64") * phases.repeat([600, 200], axis=0), 32)
    link.run()
    assert db(link.errors[550:600]) < -32
    assert db(link.errors[750:]) < -30


def test_calibration_outlasts_a_drop_in_snr():
    link = Link(on_array(1, 500, "64") * gain_errors(64, 15), 32)
    link.bursts[400:] += 0.1 * link.bursts.std() * normal(np.random.default_rng(6), 100, 1, 32)
    link.run()
    assert db(link.errors[400:]) < -23


def test_a_forecast_knows_its_error_again_soon_after_the_level_drops():
    rng, pilots = np.random.default_rng(7), comb(64, 2)
    turning = np.exp(2j * np.pi * np.outer(np.arange(100), [0.02, -0.013, 0.007]))[:, None, None]
    H = taps(normal(rng, 4, 1, 3) * turning, [0.3, 4.4, 9], 64)
    H[50:] *= 1e-3
    result = streamblocks.estimate(pilots, hear(pilots, H, 30, rng), predict=2)
    assert result.predicted_nmse.max() <= 1
    assert db(result.predicted_nmse[70:]) == pytest.approx(db(errors(result.channel[70:-2], H[72:])), abs=3)


def test_memory_does_no_harm_where_each_burst_has_its_own_phase_and_timing():
    rng, pilots = np.random.default_rng(8), comb(600, 2)
    H = taps(normal(rng, 1, 1, 1, 6), rng.uniform(0, 25, 6), 600)
    H = H * np.exp(
        2j * np.pi * (rng.random((150, 1, 1, 1)) + rng.random((150, 1, 1, 1)) * np.arange(600) / 600)
    )
    received = hear(pilots, H, 20, rng)
    along, alone = (streamblocks.estimate(pilots, received, memory=on).channel for on in (True, False))
    assert db(errors(along, H)) < db(errors(alone, H)) + 0.3


def test_diffuse_taps_at_one_antenna_are_no_worse_than_lmmse():
    rng, pilots = np.random.default_rng(9), comb(1200, 2)
    H = taps(normal(rng, 6, 1, 1, 400), rng.uniform(0, 120, 400), 1200)
    received = hear(pilots, H, 30, rng)
    auto, lmmse = (
        streamblocks.estimate(pilots, received, method) for method in ("auto:memory=false", "lmmse")
    )
    assert db(errors(auto.channel, H)) < db(errors(lmmse.channel, H)) + 0.5
    assert db(errors(auto.channel, H)) < db(auto.predicted_nmse) + 3


def test_knowing_the_sending_panel_costs_a_forecast_nothing(outside_data):
    H = np.load(outside_data / "moving_uma.npz")["driving"][:, 0]
    P, k, found = np.tile(np.eye(32), 48), np.arange(48).repeat(32), []
    for array in ("2px8x2", "unknown"):
        pilots = Pilots(P, array=array, subcarriers=k, band=48)
        result = streamblocks.estimate(pilots, hear(pilots, H, 20, np.random.default_rng(0)), predict=1)
        found.append(db(errors(result.channel[15:-1], H[16:])))
    assert found[0] < min(found[1] + 0.1, -13)


@pytest.mark.parametrize("band", [None, 32])
def test_a_forecast_turns_each_way_as_its_path_does_and_starts_again_after_a_gap(band):
    rng, seq = np.random.default_rng(10), np.r_[0:40, 43:60]
    pilots = Pilots.draw("complex-gaussian", 16, 24, 1, band=band)
    waves = np.exp(2j * np.pi * np.outer(np.arange(16), [0.1, -0.27]))

    def channel(times):
        gains = waves * np.exp(2j * np.pi * np.outer(times, [0.11, -0.06]))[:, None, None]
        return gains.sum(axis=-1) if band is None else taps(gains, [0.5, 4], band)

    received = channel(seq) @ pilots.matrix if band is None else hear(pilots, channel(seq))
    received += 1e-3 * received.std() * normal(rng, *received.shape)
    result = create("auto:predict=2", pilots).estimate_bursts(received, seq=seq.tolist())
    missed = errors(np.fft.ifft(result.channel, axis=2, norm="ortho"), channel(seq + 2))
    # Two bursts after the gap are enough to predict two paths, if no burst from before it is mixed in.
    assert db(missed[20:40]) < -40
    assert db(missed[42:]) < -40
    assert result.predicted_nmse[40] < 1e-3  # the burst after the gap is no test of any forecast


def test_memory_grows_in_step_with_the_antennas():
    peaks = []
    for antennas in (1000, 4000):
        pilots = Pilots.draw("complex-gaussian", antennas, 16, 1, band=8)
        estimator = create("lmmse", pilots)
        tracemalloc.start()
        estimator.estimate(pilots.measurement[:, 3])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]
