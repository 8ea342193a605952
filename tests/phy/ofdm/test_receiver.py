import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from streamblocks import InputError
from streamblocks.phy.ofdm import OfdmSignal, parse_signal
from streamblocks.phy.ofdm.receiver.synchroniser import GridSynchroniser
from tests.phy.ofdm.link import Link, gaussian, qpsk


def grids():
    rng = np.random.default_rng(0)
    scattered, preamble = np.zeros((1, 8, 101), complex), np.zeros((1, 10, 52), complex)
    for symbol in range(8):
        scattered[0, symbol, symbol % 4 * 2 :: 8] = qpsk(rng, 101)[symbol % 4 * 2 :: 8]
    preamble[0, :2], preamble[0, 2:, [5, 19, 32, 46]] = np.sign(rng.standard_normal(52)), 1
    mixed = np.zeros((4, 6, 200), complex)
    mixed[:, 1::2] = gaussian(rng, 4, 3, 200) / 2
    return {
        "one symbol": OfdmSignal(qpsk(rng, 1, 1, 48), 64, [20, 16, 16], 1),
        "scattered": OfdmSignal(scattered, 128, 16, 2),
        "preamble": OfdmSignal(preamble, 64, 16, 10, skip_dc=True),
        "mixed ports": OfdmSignal(mixed, 256, 32, 2),
    }


LTE, SRS, CSIRS = "lte-crs:prbs=6,cell=77", "nr-srs:prbs=16,id=40", "nr-csirs:prbs=8,row=12"
STANDARD = [
    LTE,
    SRS,
    CSIRS,
    "nr-srs:prbs=16,ports=4,comb=4,symbols=4,id=7",
    "nr-srs:prbs=16,ports=4,cyclic_shift=5,hopping=group",
    "nr-srs:prbs=16,c_srs=3,b_srs=1,symbols=2,ports=2",
    "nr-csirs:prbs=16,row=16,density=0.5,period=2,offset=1,carrier=3.51e9",
]
SIGNALS = grids() | {text: parse_signal(text) for text in STANDARD}


def receive(signal, samples, piece=7001):
    synchroniser = GridSynchroniser(signal)
    pieces = (samples[:, start : start + piece] for start in range(0, samples.shape[1], piece))
    return [
        burst for each in pieces for burst in synchroniser.push(each)
    ] + synchroniser.flush(), synchroniser


def worst_db(channel, signal, found):
    return max(channel.pilot_error_db([burst], signal.burst_symbols) for burst in found)


@pytest.mark.parametrize("name", SIGNALS)
@settings(max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 999), st.floats(-8, 8), st.floats(-40, 40), st.booleans())
def test_every_whole_burst_from_anywhere_in_the_grid(name, seed, offset, ppm, data):
    signal, rng = SIGNALS[name], np.random.default_rng(seed)
    plan = GridSynchroniser(signal).plan
    room, skipped = min(plan.prefix, plan.axis.window), 1 + seed % 5
    lead = -signal.start_of(signal.first_symbol(skipped)) + rng.uniform(0, 0.9) * plan.gap
    channel = Link.of(signal, rng, delays=(0, 0.23 * room, 0.5 * room), ppm=ppm, lead=lead)
    end = signal.first_symbol(skipped + 11) + signal.burst_symbols
    found, _ = receive(signal, channel.samples(rng, end, 25, offset, data))

    found = found[-12:]  # the burst before may be whole too
    times, cycle = np.array([burst.time for burst in found]), len(signal.burst_starts)
    firsts = [signal.first_symbol(skipped + index) for index in range(12)]
    assert abs(times - channel.arrival(firsts)).max() < max(1, plan.axis.resolution)
    assert [burst.number % cycle for burst in found] == [(skipped + index) % cycle for index in range(12)]
    assert max(abs(burst.carrier_offset - offset) for burst in found) < 0.02
    assert channel.pilot_error_db(found, signal.burst_symbols) < -20


def test_a_clean_link_gives_the_channel_itself_however_it_is_cut_or_scaled():
    signal, rng = SIGNALS[CSIRS], np.random.default_rng(0)
    channel = Link.of(signal, rng, delays=(0, 5), antennas=10)
    samples = channel.samples(rng, 14 * 6)
    for piece, scale in [(333, 1), (10**6, 1e-12), (5000, 1e12)]:
        found, _ = receive(signal, samples * np.float32(scale), piece)
        matrix, subcarriers = found[0].shape.pattern
        truth = np.einsum("rpm,pm->rm", channel.channels([0], 14)[0][..., subcarriers], matrix)
        np.testing.assert_allclose([burst.received / scale for burst in found], [truth] * 6, rtol=5e-3)


@pytest.mark.parametrize("keys", ["prbs=6", "prbs=15,ports=4", "prbs=6,ports=1,prefix=extended"])
@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(0, 503), st.floats(-9, 9))
def test_the_cell_is_found(keys, cell, offset):
    signal, rng = parse_signal(f"lte-crs:{keys},cell={cell}"), np.random.default_rng(cell)
    channel = Link.of(signal, rng, delays=(0, 3), lead=-5000)
    samples = channel.samples(rng, 12 * signal.burst_symbols, 8, offset, data=1)
    found, synchroniser = receive(parse_signal(f"lte-crs:{keys}"), samples)
    assert synchroniser.cell == cell
    assert [burst.number % 10 for burst in found[-9:]] == [3, 4, 5, 6, 7, 8, 9, 0, 1]
    assert channel.pilot_error_db(found, signal.burst_symbols) < -7


@pytest.mark.parametrize("name", [LTE, CSIRS])
def test_it_follows_the_clock_and_the_carrier(name):
    signal, rng = SIGNALS[name], np.random.default_rng(1)
    channel = Link.of(signal, rng, delays=(0, 1.6, 4), ppm=100)
    offset = np.linspace(2.2, 2.8, round(channel.arrival(14 * 80)))
    found, synchroniser = receive(signal, channel.samples(rng, 14 * 80, 25, offset, data=1))
    assert len(found) >= 79 and synchroniser.locks == 1
    assert found[-1].clock_offset == pytest.approx(100e-6, abs=3e-6)
    assert worst_db(channel, signal, found) < -21


@pytest.mark.parametrize("name", [LTE, SRS, CSIRS])
@pytest.mark.parametrize("lost", [2, 11, 21, 32, 64, 128, 1000])
def test_samples_that_vanish_cost_a_burst_and_spoil_none(name, lost):
    """Some of these slips are a whole window of delays, after which a comb looks as it did."""
    signal, rng = SIGNALS[name], np.random.default_rng(1)
    channel = Link.of(signal, rng, delays=(0, 2, 4))
    cut = round(channel.arrival(14 * 50 + 2))
    found, _ = receive(signal, np.delete(channel.samples(rng, 14 * 70, 25, 1.3), slice(cut, cut + lost), 1))
    found = [
        burst._replace(time=burst.time + lost * (burst.time > channel.arrival(14 * 49 + 3)))
        for burst in found
    ]
    assert len(found) >= 69
    assert worst_db(channel, signal, found) < -22


@pytest.mark.parametrize("name", [LTE, CSIRS])
def test_it_regains_lock_after_an_outage_a_retuning_and_bad_samples(name):
    signal, rng = SIGNALS[name], np.random.default_rng(2)
    channel = Link.of(signal, rng, delays=(0, 2, 4))
    at = channel.arrival(14 * np.arange(101)).astype(int)
    samples = channel.samples(rng, 1400, 25, np.where(np.arange(at[100]) < at[80], 2.0, -2.0))
    samples[:, at[30] + 900 : at[50]] = 0.05 * gaussian(rng, at[50] - at[30] - 900)
    samples[:, at[65] : at[66]] = np.nan
    found, synchroniser = receive(signal, samples)
    assert {*range(30), *range(50, 100)} - {burst.number for burst in found} <= {65, 80}
    assert synchroniser.bad_samples == at[66] - at[65]
    assert worst_db(channel, signal, found) < -22


def test_channels_that_change_with_every_burst_are_not_taken_for_drift():
    signal, rng = SIGNALS[LTE], np.random.default_rng(3)
    channel = Link.of(signal, rng, delays=(0, 1, 2, 5))
    channel.gains = np.repeat(gaussian(rng, 50, 1, 2, 4) * [0.7, 0.5, 0.4, 0.3], 14, axis=0)
    found, _ = receive(signal, channel.samples(rng, 700, 30, 0.3, data=1))
    assert len(found) == 50
    assert channel.pilot_error_db(found, 14) < -27


def test_the_timing_is_that_of_the_first_path_not_the_strongest():
    signal, rng = SIGNALS[SRS], np.random.default_rng(4)
    channel = Link.of(signal, rng, delays=(0, 9), levels=[0.2, 1], lead=100)
    found, _ = receive(signal, channel.samples(rng, 140, 25))
    np.testing.assert_allclose([burst.time for burst in found], channel.arrival(14 * np.arange(10)), atol=0.2)


@pytest.mark.parametrize("seed", [1, 4])
def test_narrow_hops_are_timed_by_their_whole_band(seed):
    signal, rng = parse_signal("nr-srs:prbs=24,c_srs=6,b_srs=1,symbols=2"), np.random.default_rng(seed)
    channel = Link.of(signal, rng, delays=(0, 7, 18), ppm=20)
    found, _ = receive(signal, channel.samples(rng, 20 * signal.burst_symbols, 15, 3.4, data=1))
    assert len(found) == 20 and worst_db(channel, signal, found) < -13


def test_a_weak_srs_is_not_taken_for_its_alias_some_subcarriers_away():
    signal, rng = parse_signal("nr-srs:prbs=24"), np.random.default_rng(1)
    channel = Link.of(signal, rng, delays=(0, 7.2, 18), ppm=20)
    found, _ = receive(signal, channel.samples(rng, 700, -5, 3.4, data=1))
    assert len(found) > 20 and max(abs(burst.carrier_offset - 3.4) for burst in found) < 0.1


def test_bursts_across_which_the_phase_cannot_be_held_are_withheld():
    signal, rng = parse_signal("nr-srs:prbs=16,c_srs=3,b_srs=1,period=10"), np.random.default_rng(5)
    found, synchroniser = receive(
        signal, Link.of(signal, rng).samples(rng, 4 * signal.burst_symbols, 20, 0.2)
    )
    assert not found and synchroniser.withheld == 4


@pytest.mark.parametrize("name", [*SIGNALS, "lte-crs:prbs=6"])
def test_nothing_is_found_in_noise_tones_silence_or_other_symbols(name):
    wanted, rng = SIGNALS.get(name) or parse_signal(name), np.random.default_rng(6)
    signal = SIGNALS.get(name, SIGNALS[LTE])
    other = Link.of(signal, rng, delays=(0, 2), antennas=2)
    symbols = 10 * signal.burst_symbols
    other.grid = other.grid[:, :symbols] * qpsk(rng, *other.grid[0, :symbols].shape)
    noise = gaussian(rng, 1, 100_000).astype(np.complex64)
    tone = np.exp(0.3j * np.arange(20_000), dtype=np.complex64)[None]
    for samples in (noise, noise.repeat(3, axis=0), tone, 0 * tone, other.samples(rng, symbols, 30, data=1)):
        assert not receive(wanted, samples)[0]


@pytest.mark.parametrize(
    ("grid", "burst_symbols", "cause"),
    [
        (np.eye(8)[None], 8, "told from noise"),
        (gaussian(np.random.default_rng(0), 8, 2, 12), 2, "twice as many pilots as ports"),
        (np.eye(2)[..., None] * np.ones(12), 1, "port 1 has no pilots in the burst of symbols 0 to 0"),
        (gaussian(np.random.default_rng(0), 1, 300, 12), 1, "more than 256 different"),
    ],
)
def test_grids_that_cannot_be_received(grid, burst_symbols, cause):
    with pytest.raises(InputError, match=cause):
        GridSynchroniser(OfdmSignal(grid, 16, 4, burst_symbols))
