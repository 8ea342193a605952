"""The synchroniser on what a radio delivers: pulses, far-off carriers, DC, an image and echoes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamblocks.phy.air import BurstLayout, Synchroniser
from tests.phy.air import link
from tests.phy.air.test_synchroniser import FIELDS, find

BLOCK = 200


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def layout(sampling=1, **options):
    return BurstLayout(32, block_length=BLOCK, samples_per_symbol=sampling, **options)


def sent(rng, bursts, antennas=1, data=1.0):
    pilots, gains = link.gaussian(rng, bursts, antennas, 32), link.gaussian(rng, bursts, antennas)
    return pilots, link.stream(link.blocks(rng, pilots, gains, block=BLOCK, data=data))


def on_air(rng, symbols, sampling, *, delay=20.0, offset=0.0, snr_db=30, **pulse):
    if sampling == 1:
        return link.impaired(rng, symbols, lead=int(delay), offset=offset, snr_db=snr_db)
    samples = link.shaped(symbols, sampling, delay=delay, **{"span": 8} | pulse)
    return link.impaired(rng, samples, snr_db=snr_db - 10 * np.log10(sampling), offset=offset / sampling)


@settings(max_examples=25)
@given(
    sampling=st.floats(1.35, 9),
    delay=st.floats(0, 30),
    ppm=st.floats(-200, 200),
    offset=st.floats(-0.25, 0.25),
)
def test_only_the_noise_is_left_at_any_rate_timing_drift_and_offset(sampling, delay, ppm, offset):
    rng = np.random.default_rng(1)
    pilots, symbols = sent(rng, 25)
    found = find(on_air(rng, symbols, sampling, delay=delay, ppm=ppm, offset=offset), layout=layout(sampling))
    arrivals = (delay + BLOCK * np.arange(25)) * (1 + ppm * 1e-6)
    np.testing.assert_allclose((found.sample + found.delay) / sampling, arrivals, atol=0.05)
    assert link.error_db(found.received, pilots) < -29.3
    assert found.clock_offset[-1] * 1e6 == pytest.approx(ppm, abs=3)


@pytest.mark.parametrize(("sampling", "rolloff"), [(1.1, 0.1), (2, 1.0)])
def test_other_roll_offs_and_several_antennas(rng, sampling, rolloff):
    pilots, symbols = sent(rng, 20, antennas=3)
    samples = on_air(rng, symbols, sampling, delay=0.3, offset=0.1, rolloff=rolloff, span=30)
    found = find(samples, layout=layout(sampling, rolloff=rolloff))
    assert link.error_db(found.received, pilots) < -29.5


@pytest.mark.parametrize(("sampling", "snr_db"), [(1, 30), (1, 10), (2, 10)])
def test_no_band_of_offsets_loses_bursts_or_locks_wrongly(rng, sampling, snr_db):
    _, symbols = sent(rng, 10)
    clean = on_air(rng, symbols, sampling, snr_db=200)
    lost = []
    for offset in [*np.linspace(-0.25, 0.25, 151), 0.3, -0.4]:
        samples = link.impaired(rng, clean, snr_db=snr_db - 10 * np.log10(sampling), offset=offset / sampling)
        found = find(samples, layout=layout(sampling))
        assert set(np.rint(found.sample / sampling)) <= set(range(20, 2000, BLOCK)), offset
        assert np.median(found.carrier_offset) == pytest.approx(offset, abs=1e-3)
        lost.append(10 - len(found.sample))
    assert max(lost) <= (snr_db < 30)
    assert sum(lost) <= 5


def test_a_carrier_over_half_the_symbol_rate_off_is_not_taken_for_its_alias(rng):
    pilots, symbols = sent(rng, 10)
    found = find(on_air(rng, symbols, 4, offset=0.6), layout=layout(4))
    assert link.error_db(found.received, pilots) < -29


def test_the_carrier_may_jump(rng):
    pilots, symbols = sent(rng, 30)
    halves = np.split(symbols, 2, axis=1)
    samples = np.hstack(
        [link.impaired(rng, half, offset=f) for half, f in zip(halves, (0.01, -0.2), strict=True)]
    )
    assert link.error_db(find(samples, layout=layout()).received, pilots) < -29


@pytest.mark.parametrize(("sampling", "offset"), [(1, 0), (1, 0.1), (2.5, 0), (2.5, -0.2)])
def test_the_sync_words_measure_dc_and_image_from_the_first_burst(rng, sampling, offset):
    pilots, symbols = sent(rng, 30, antennas=2)
    samples = on_air(rng, symbols, sampling, offset=offset)
    samples[1] = link.unbalanced(samples[1]) + 0.3j
    synchroniser = Synchroniser(layout(sampling), rx_antennas=2)
    received = synchroniser.push(samples).received
    for antenna in (0, 1):
        assert link.error_db(received[:, antenna], pilots[:, antenna]) < -29.3
    assert link.error_db(received[:1, 1], pilots[:1, 1]) < -26
    np.testing.assert_allclose(abs(synchroniser.dc), [0, 0.3], atol=0.015)
    np.testing.assert_allclose(abs(synchroniser.image), [0, 10 ** (-22.8 / 20)], atol=0.003)


def test_distortion_counts_at_the_power_of_the_pilots_when_the_sync_words_fade(rng):
    pilots = link.gaussian(rng, 60, 1, 32)
    gains = np.resize([1, 0.1], (60, 1))
    symbols = link.stream(link.blocks(rng, pilots, gains, block=BLOCK, data=0))
    found = find(link.impaired(rng, symbols + 0.1j * np.roll(symbols, 3), snr_db=40), layout=layout())
    assert 10 * np.log10(found.noise_var[1::2].mean()) == pytest.approx(-20, abs=1.5)


@pytest.fixture(scope="module")
def rough_stream():
    rng = np.random.default_rng(2)
    samples = on_air(rng, sent(rng, 40)[1], 2.7, delay=300.4, ppm=100, offset=0.2, snr_db=5)
    return np.delete(samples, slice(9000, 9333), 1) + np.complex64(0.2)


@settings(max_examples=15)
@given(cuts=st.lists(st.integers(0, 22_000), max_size=40).map(sorted))
def test_where_a_stream_of_pulses_is_cut_makes_no_difference(rough_stream, cuts):
    whole, pieces = find(rough_stream, layout=layout(2.7)), find(rough_stream, cuts, layout(2.7))
    assert len(whole.sample) >= 35
    for name in FIELDS:
        np.testing.assert_allclose(getattr(pieces, name), getattr(whole, name), rtol=1e-4, atol=1e-4)
