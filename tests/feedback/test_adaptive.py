import numpy as np
import pytest

from streamblocks import InputError, feedback
from streamblocks.blocks import CdlChannelSource
from streamblocks.phy import AntennaArray, saleh_valenzuela
from tests.feedback.reports import PANEL, ends, noise, scores, similarity


@pytest.fixture(scope="module")
def walking(outside_data):
    with np.load(outside_data / "moving_uma.npz") as file:
        return file["walking"].swapaxes(0, 1)


@pytest.mark.parametrize(("bits", "least"), [(74, 0.787 + 0.02), (134, 0.838 + 0.04), (247, 0.908 + 0.02)])
def test_it_leads_the_standard_without_memory(outside_data, bits, least):
    sgcs, lengths = scores(f"adaptive:bits={bits},memory=false", np.load(outside_data / "users_uma.npy"))
    assert max(lengths) <= bits
    assert sgcs.mean() > least


def test_it_leads_on_channels_that_it_was_not_fitted_to():
    source = CdlChannelSource("cdl-b", 16, 0, array="2px2x8", band=48, delay_spread=5.2)
    channels, setting = (
        [frame.data for batch in source.generate() for frame in batch],
        PANEL | {"array": "2px2x8"},
    )
    ours, theirs = (scores(codec, channels, **setting)[0] for codec in ("adaptive:memory=false", "etype2"))
    assert ours.mean() > theirs.mean() + 0.04


def test_memory_helps_walking_users(walking):
    assert np.mean([scores("adaptive:bits=74", user)[0] for user in walking]) > 0.92


@pytest.mark.parametrize("lost", [[0], [10], [0, 1, 2, 3, 4]])
def test_it_recovers_from_lost_reports(walking, lost):
    after = lost[-1] + 20
    damaged, whole = (
        [scores("adaptive:bits=74", user[: after + 1], each)[0] for user in walking[:2]]
        for each in (lost, ())
    )
    assert np.mean(damaged, axis=0)[lost[-1]] < np.mean(whole, axis=0)[lost[-1]]
    assert np.mean(damaged, axis=0)[after] > np.mean(whole, axis=0)[after] - 0.015


def arrays():
    turns = 2 * np.pi * np.arange(12) / 12
    yield AntennaArray.from_positions(np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]))
    yield AntennaArray.parse("4x3x2p").with_gains(np.exp(1j * noise(0, 24).real))
    yield from map(AntennaArray.parse, ("256", "5x7", "2px6"))


@pytest.mark.parametrize("array", list(arrays()), ids=str)
@pytest.mark.parametrize("layers", [1, 4])
def test_more_bits_give_more_on_any_array(array, layers):
    channels = saleh_valenzuela(np.random.default_rng(1), 4, rx_antennas=4, paths=5, array=array)
    found = []
    for bits in (40, 200, 30_000):
        encoder, decoder = ends(f"adaptive:bits={bits * layers}", array=array, layers=layers)
        reports = [encoder.encode(H * 1e-30) for H in channels]
        assert max(map(len, reports)) <= bits * layers
        found.append(
            np.mean([similarity(H, decoder.decode(each)) for H, each in zip(channels, reports, strict=True)])
        )
    assert 0.3 < found[0] < found[1] < found[2]
    assert found[2] > 0.999


def test_every_budget_is_kept_or_refused():
    H, taken = noise(2, 1, 32, 12), []
    for bits in range(40):
        try:
            encoder, decoder = ends(f"adaptive:bits={bits}", **PANEL)
        except InputError as error:
            assert "cannot name even one beam" in str(error) and not taken
            continue
        taken.append(bits)
        for _ in range(2):
            decoder.decode(report := encoder.encode(H))
            assert len(report) <= bits
        assert not decoder.rejected
    assert 10 < taken[0] < 25


def test_a_stored_report_decodes_the_same_everywhere():
    """The probabilities are the format. With any other, these bits would mean something else."""
    n, k = np.arange(16)[:, None], np.arange(4)
    H = (np.exp(0.7j * n) + 0.5 * np.exp(2.1j * n + 1.3j * k))[None]
    report = "01111110100010110100110000001101001100110100010110100100010100101000010000100101"
    decoder = feedback.Decoder("adaptive", "2px8", 4)
    assert similarity(H, decoder.decode([int(bit) for bit in report])) == pytest.approx(
        0.9720626581, abs=1e-9
    )
