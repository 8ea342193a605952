from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamblocks.errors import InputError
from streamblocks.phy.air import BurstLayout, Synchroniser
from tests.phy.air import link

FIELDS = ("received", "sample", "delay", "carrier_offset", "snr_db", "noise_var", "clock_offset", "place")


def find(samples, cuts=(), layout=None):
    synchroniser = Synchroniser(layout or BurstLayout(128), rx_antennas=len(samples))
    found = [synchroniser.push(piece) for piece in np.split(samples, cuts, axis=1)] + [synchroniser.flush()]
    return SimpleNamespace(**{name: np.concatenate([getattr(f, name) for f in found]) for name in FIELDS})


def sent(rng, bursts, antennas=1, *, fading=True, **options):
    pilots = link.gaussian(rng, bursts, antennas, 128)
    gains = link.gaussian(rng, bursts, antennas)
    return pilots, link.blocks(rng, pilots, gains if fading else gains / abs(gains), **options)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("snr_db", [30, 10])
@pytest.mark.parametrize("offset", [0, 0.002, -0.0031, 0.01])
def test_every_burst_is_found_and_only_the_noise_is_left(rng, snr_db, offset):
    pilots, blocks = sent(rng, 400)
    found = find(link.impaired(rng, link.stream(blocks), snr_db=snr_db, offset=offset, lead=777, tail=20_000))
    assert found.sample.tolist() == list(range(777, 777 + 400 * 600, 600))
    assert link.error_db(found.received, pilots) < -snr_db + 0.1
    assert np.median(found.carrier_offset) == pytest.approx(offset, abs=2e-5)
    assert np.median(found.snr_db) == pytest.approx(snr_db, abs=0.5)


@pytest.mark.parametrize("offset", [0.016, 0.018, -0.02, 0.032, -0.04])
def test_a_large_carrier_offset_is_not_taken_for_a_shift_in_time(rng, offset):
    pilots, blocks = sent(rng, 50)
    found = find(link.impaired(rng, link.stream(blocks), offset=offset, lead=100))
    assert found.sample.tolist() == list(range(100, 30_100, 600))
    assert link.error_db(found.received, pilots) < -29.5


@pytest.mark.parametrize("gain", [1e-25, 1e-7j, -3e4, 1e25])
@pytest.mark.parametrize("data", [0, 16])
def test_gain_and_the_power_of_the_data_do_not_matter(rng, gain, data):
    pilots, blocks = sent(rng, 50, data=data)
    found = find(link.impaired(rng, link.stream(blocks), gain=gain, lead=5))
    assert link.error_db(found.received, pilots) < -29.5


def test_without_noise_the_pilots_come_back_as_sent_at_any_gain_for_each_burst(rng):
    pilots, blocks = sent(rng, 50, antennas=3, block=190)
    gains = 10 ** rng.uniform(-4, 4, (50, 1, 1))
    found = find(link.stream(blocks * gains), layout=BurstLayout(128, block_length=190))
    np.testing.assert_allclose(found.received / gains, pilots, atol=2e-5)


def test_bursts_whose_sync_words_fade_away_are_found_even_before_the_first_lock(rng):
    pilots = link.gaussian(rng, 12, 1, 128)
    gains = np.array([0, 0, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0.0])[:, None]
    found = find(link.impaired(rng, link.stream(link.blocks(rng, pilots, gains)), lead=3000, tail=3000))
    assert found.sample.tolist() == list(range(3000, 3000 + 12 * 600, 600))


@pytest.mark.parametrize("missing", [1, 3, 7])
def test_a_stream_may_begin_inside_the_first_sync_word(rng, missing):
    pilots, blocks = sent(rng, 3)
    found = find(link.impaired(rng, link.stream(blocks)[:, missing:], offset=0.002))
    assert found.sample.tolist() == [-missing, 600 - missing, 1200 - missing]
    assert link.error_db(found.received, pilots) < -29


def test_a_silent_block_gives_no_burst(rng):
    _, blocks = sent(rng, 20)
    blocks[10:13] = 0
    assert (find(link.impaired(rng, link.stream(blocks))).sample // 600).tolist() == [
        *range(10),
        *range(13, 20),
    ]


@pytest.mark.parametrize("kind", ["noise", "tone", "constant", "zero", "keyed noise", "one sync word"])
def test_no_burst_is_made_up(rng, kind):
    noise = link.gaussian(rng, 1, 600_000 if kind == "noise" else 60_000)
    n = np.arange(noise.shape[1])
    samples = {
        "noise": noise,
        "tone": noise + 100 * np.exp(0.3j * n),
        "constant": np.ones_like(noise),
        "zero": 0 * noise,
        "keyed noise": noise * (n % 600 < 128),
        "one sync word": noise + np.resize(np.pad(3 * link.SYNC, (0, 569)), len(n)),
    }[kind]
    assert len(find(samples).sample) == 0


@pytest.mark.parametrize("lost", [1, 20, 150, 409, 5000])
@pytest.mark.parametrize("where", [100, 190])
def test_lock_is_regained_at_the_next_whole_burst_and_a_broken_burst_is_left_out(rng, lost, where):
    pilots, blocks = sent(rng, 30, fading=False)
    cut = 6000 + where
    found = find(link.impaired(rng, np.delete(link.stream(blocks), slice(cut, cut + lost), 1), offset=0.001))
    whole = [k for k in range(30) if 600 * k + 190 <= cut or 600 * k >= cut + lost]
    assert found.sample.tolist() == [600 * k - lost * (600 * k > cut) for k in whole]
    assert link.error_db(found.received, pilots[whole]) < -29


def test_bursts_at_irregular_times_with_their_own_carrier_offsets(rng):
    pilots, blocks = sent(rng, 60, fading=False, block=190)
    turned = blocks * np.exp(2j * np.pi * rng.uniform(-0.003, 0.003, (60, 1, 1)) * np.arange(190))
    spaced = [np.pad(block, [(0, 0), (rng.integers(200, 2000), 0)]) for block in turned]
    assert link.error_db(find(link.impaired(rng, link.stream(spaced))).received, pilots) < -29.5


def test_blocks_half_as_long_as_expected_are_all_found(rng):
    _, blocks = sent(rng, 30, fading=False, block=300)
    assert len(find(link.impaired(rng, link.stream(blocks))).sample) == 30


@pytest.mark.parametrize(("rolloff", "ppm", "most_db"), [(0, 200, -21), (0.25, -200, -21), (0.5, 150, -22)])
def test_clock_drift_is_followed_and_the_delay_undone(rng, rolloff, ppm, most_db):
    pilots, blocks = sent(rng, 40)
    samples = link.resampled(np.pad(link.stream(blocks), [(0, 0), (100, 0)]), 0.2, ppm=ppm, rolloff=rolloff)
    found = find(link.impaired(rng, samples, offset=0.002))
    arrivals = (100.2 + 600 * np.arange(40)) * (1 + ppm * 1e-6)
    np.testing.assert_allclose(found.sample + found.delay, arrivals, atol=0.1)
    assert link.error_db(found.received, pilots) < most_db
    uncorrected = np.stack([samples[:, start + 31 : start + 159] for start in found.sample])
    assert link.error_db(uncorrected, pilots) > -10


@pytest.fixture(scope="module")
def rough_stream():
    rng = np.random.default_rng(2)
    samples = link.resampled(link.stream(sent(rng, 25)[1]), 0.3, ppm=100, span=8)
    return link.impaired(rng, np.delete(samples, slice(7000, 7333), 1), snr_db=8, offset=0.002, lead=8000)


@settings(max_examples=25)
@given(cuts=st.lists(st.integers(0, 23_000), max_size=60).map(sorted))
def test_where_the_stream_is_cut_makes_no_difference(rough_stream, cuts):
    whole, pieces = find(rough_stream), find(rough_stream, cuts)
    assert len(whole.sample) >= 23
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(pieces, name), getattr(whole, name))


def test_samples_that_are_not_numbers_harm_only_their_own_burst(rng):
    pilots, blocks = sent(rng, 10)
    samples = link.impaired(rng, link.stream(blocks))
    samples[0, [300, 900, 1500, 3100]] = np.nan, np.inf, 3e38, np.nan
    synchroniser = Synchroniser(BurstLayout(128))
    received = synchroniser.push(samples).received
    assert synchroniser.bad_samples == 4
    assert np.isfinite(received).all()
    assert link.error_db(np.delete(received, 5, 0), np.delete(pilots, 5, 0)) < -29


@pytest.mark.parametrize(("length", "size", "root", "block"), [(16, 15, 2, 100), (512, 64, 25, 2000)])
def test_other_lengths(rng, length, size, root, block):
    n = np.arange(size)
    sync = np.tile(np.exp(-1j * np.pi * root * n * (n + size % 2) / size), (20, 1, 1))
    pilots = link.gaussian(rng, 20, 1, length)
    blocks = np.concatenate([sync, pilots, sync, link.gaussian(rng, 20, 1, block - length - 2 * size)], 2)
    layout = BurstLayout(length, block_length=block, sync_length=size, sync_root=root)
    found = find(link.impaired(rng, link.stream(blocks), offset=0.002), layout=layout)
    assert link.error_db(found.received, pilots) < -29


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"block_length": 189}, "too short"),
        ({"block_length": 318}, "cannot tell them apart"),
        ({"sync_length": 63}, "share a factor"),
        ({"sync_length": 3}, "at least 15"),
        ({"block_length": 200, "cycle": 2}, "and a place word"),
        ({"samples_per_symbol": 1.2}, "must be 1, or at least 1.35"),
        ({"samples_per_symbol": 1e9}, "at most 4096"),
        ({"rolloff": 1.5}, "at most 1"),
        ({"symbol_rate": 0}, "above 0"),
    ],
)
def test_layouts_that_cannot_work_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        BurstLayout(128, **options)
