import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import InputError
from streamblocks.phy.ofdm import OfdmSignal, lte_crs, nr_csirs, nr_srs, parse_signal
from streamblocks.phy.ofdm.standards.gold import gold_bits
from streamblocks.phy.ofdm.standards.low_papr import base_sequence
from streamblocks.phy.ofdm.standards.nr_srs import BANDWIDTHS
from tests.phy.ofdm import link


def plain_gold(seed, length):
    first, second = [1] + [0] * 30, [seed >> bit & 1 for bit in range(31)]
    for n in range(1600 + length):
        first.append((first[n + 3] + first[n]) % 2)
        second.append(sum(second[n : n + 4]) % 2)
    return (np.array(first) + second)[1600 : 1600 + length] % 2


@given(st.integers(0, 2**31 - 1), st.integers(0, 300))
def test_the_gold_sequence_is_that_of_two_shift_registers(seed, start):
    assert gold_bits(seed, 40, start).tolist() == plain_gold(seed, start + 40)[start:].tolist()


@pytest.mark.parametrize("length", [12, 24])
def test_every_tabled_sequence_has_a_low_peak_power(length):
    """A wrong entry raises it."""
    waves = abs(np.fft.ifft([base_sequence(group, 0, length) for group in range(30)], 1024)) ** 2
    assert 10 * np.log10(waves.max() / waves.mean()) < 2.9


@given(
    st.integers(0, 63), st.integers(1, 3), st.integers(0, 2), st.integers(0, 67), st.sampled_from([1, 2, 4])
)
def test_a_hopping_burst_visits_each_part_of_its_band_equally(c_srs, b_srs, b_hop, position, symbols):
    keys = {"c_srs": c_srs, "b_srs": b_srs, "b_hop": b_hop, "position": position, "symbols": symbols}
    signal = nr_srs(prbs=BANDWIDTHS[c_srs][0], comb=4, **keys)
    pilots = [
        each.subcarriers for symbol, each in signal.grid.pilots.items() if symbol < signal.burst_symbols
    ]
    used, visits = np.unique(np.concatenate(pilots), return_counts=True)
    assert len(used) == 3 * BANDWIDTHS[c_srs][min(b_hop, b_srs)]
    assert set(np.diff(used)) == {4} and len(set(visits)) == 1


@pytest.mark.parametrize("row", range(1, 19))
def test_csirs_ports_are_orthogonal_in_each_resource_block(row):
    ports = (1, 1, 2, 4, 4, 8, 8, 8, 12, 12, 16, 16, 24, 24, 24, 32, 32, 32)[row - 1]
    block = nr_csirs(prbs=2, row=row, period=20).grid.dense(0, 14)[..., 12:].reshape(ports, -1)
    gram = block @ block.conj().T
    np.testing.assert_allclose(gram / gram[0, 0], np.eye(ports), atol=1e-6)


@pytest.mark.parametrize(("prefix", "in_slot"), [("normal", 7), ("extended", 6)])
def test_lte_pilots_by_the_standards_formulas(prefix, in_slot):
    cell, slot, prbs = 407, 13, 15
    expected = np.zeros((4, in_slot, 12 * prbs), complex)
    late = in_slot - 3
    for port, symbol, v in [(0, 0, 0), (0, late, 3), (1, 0, 3), (1, late, 0), (2, 1, 3), (3, 1, 6)]:
        seed = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * cell + 1) + 2 * cell + (prefix == "normal")
        r = (1 - 2 * plain_gold(seed, 440)).reshape(-1, 2) @ [1, 1j] / 2**0.5
        for m in range(2 * prbs):
            expected[port, symbol, 6 * m + (v + cell % 6) % 6] = r[m + 110 - prbs]
    grid = lte_crs(prbs=prbs, cell=cell, ports=4, prefix=prefix).grid
    np.testing.assert_allclose(grid.dense(slot * in_slot, (slot + 1) * in_slot), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "rate", "size", "prefixes"),
    [
        ("lte-crs:prbs=100,cell=1", 19.2e6, 1280, (100, *[90] * 6)),
        ("lte-crs:prbs=100,cell=1,prefix=extended", None, 2048, (512,)),
        ("nr-srs:prbs=273", None, 4096, (352, *[288] * 13)),
        ("nr-csirs:prbs=52,row=2,scs=15", 15.36e6, 1024, (80, *[72] * 6)),
        ("nr-csirs:prbs=66,row=2,scs=120", 122.88e6, 1024, (136, *[72] * 55)),
    ],
)
def test_numerologies(text, rate, size, prefixes):
    signal = parse_signal(text, rate)
    assert (signal.fft_size, signal.prefixes) == (size, prefixes)


def test_nr_restarts_the_carriers_phase_after_each_prefix():
    plain, turned = (nr_csirs(prbs=4, row=18, carrier=carrier) for carrier in (0, 3.50001e9))
    on_air = turned.samples(0, 28) * np.exp(2j * np.pi * (3.50001e9 / 3.84e6 * np.arange(3840) % 1))
    bodies = plain.start_of(np.arange(1, 29)) - 128
    np.testing.assert_allclose(on_air[:, bodies], plain.samples(0, 28)[:, bodies], atol=1e-5)


@given(st.integers(1, 31), st.lists(st.integers(1, 16), min_size=1, max_size=3), st.booleans())
def test_the_samples_are_those_of_a_plain_transmitter(subcarriers, prefixes, skip_dc):
    rng = np.random.default_rng(subcarriers)
    signal = OfdmSignal(link.gaussian(rng, 2, 5, subcarriers), 32, prefixes, 5, skip_dc=skip_dc)
    plain = link.Link(signal.grid.dense(), 32, prefixes, skip_dc, np.eye(2)[..., None], (0,))
    ours = np.hstack([signal.samples(0, 4), signal.samples(4, 11)])
    np.testing.assert_allclose(ours, plain.samples(rng, 11), atol=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wifi", "unknown signal"),
        ("nr-srs", "needs prbs"),
        ("nr-srs:prbs", "key=value"),
        ("nr-srs:prbs=24,colour=1", "its keys are prbs, scs"),
        ("nr-srs:prbs=24,prbs=24", "twice"),
        ("nr-srs:prbs=3", "needs 4 resource blocks"),
        ("nr-srs:prbs=24,c_srs=6,shift=1", "needs 25 resource blocks"),
        ("nr-srs:prbs=24,ports=3", "ports must be 1, 2 or 4"),
        ("nr-srs:prbs=24,symbols=2,start=13", "start must be at most 12"),
        ("nr-srs:prbs=24,period=1000000000000", "over the limit"),
        ("nr-csirs:prbs=24,row=19", "at most 18"),
        ("nr-csirs:prbs=24,row=6,k=[0,2]", "4 different subcarriers"),
        ("nr-csirs:prbs=24,row=4,k=2", "0, 4 or 8"),
        ("nr-csirs:prbs=24,row=17,l0=4,l1=5", "overlap"),
        ("nr-csirs:prbs=24,row=2,start_prb=4,used_prbs=24", "at most 20"),
        ("nr-csirs:prbs=1,row=2,density=0.5,parity=odd", "no pilots"),
        ("lte-crs:prbs=100,cell=504", "at most 503"),
    ],
)
def test_a_bad_signal_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_signal(text)


@given(
    st.sampled_from(["nr-srs:prbs=8", "nr-csirs:prbs=4,row=13", "lte-crs:prbs=6"]),
    st.sampled_from(
        [
            "ports",
            "comb",
            "scs",
            "start",
            "id",
            "c_srs",
            "b_hop",
            "shift",
            "period",
            "offset",
            "carrier",
            "k",
            "l1",
            "density",
            "cell",
        ]
    ),
    st.sampled_from(["-1", "2.0", "1e999", "NaN", "true", "[]", "[[1]]", "{}", "x", "", "9" * 30]),
)
def test_an_odd_value_is_taken_or_refused_in_one_line(text, key, value):
    try:
        assert "subcarriers" in str(parse_signal(f"{text},{key}={value}"))
    except InputError as error:
        assert "\n" not in str(error)
