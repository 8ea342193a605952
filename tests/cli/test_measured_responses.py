"""`estimate` on frequency responses as Wi-Fi cards and analysers store them."""

import json

import numpy as np
import pytest

from streamblocks import estimate
from streamblocks.cli.main import main
from streamblocks.estimators import EstimateWarning
from streamblocks.phy import Pilots
from tests.phy.ofdm.link import gaussian

pytestmark = pytest.mark.filterwarnings("always::streamblocks.estimators.EstimateWarning")

RNG, OFFSETS = np.random.default_rng(1), np.arange(-32, 32)
USED = (abs(OFFSETS) <= 26) & (OFFSETS != 0)
TRUTH = gaussian(RNG, 12, 3) @ np.exp(-2j * np.pi * np.outer([0.2, 1.9, 4.4], OFFSETS) / 64)
MEASURED = TRUTH + 0.1 * gaussian(RNG, 12, 64)
UNUSED = "subcarriers 0, 1, 2, 3, 4, 5, 32, 59, 60, 61, 62, 63 (from 0) hold zero or one constant"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(received, subcarriers, status=0):
        np.savez("x.npz", P=np.ones((1, len(subcarriers))), R=received[:, None], subcarriers=subcarriers)
        files = "--pilots x.npz --received x.npz --subcarriers x.npz --band 64 --out H.npy --json"
        assert main(["estimate", *files.split()]) == status
        printed, errors = capsys.readouterr()
        return errors if status else json.loads(printed)["warnings"]

    return run


@pytest.mark.parametrize(
    ("received", "subcarriers", "notes"),
    [
        (MEASURED[:, USED], OFFSETS[USED], []),
        (MEASURED * USED, np.arange(64), [UNUSED]),
        (MEASURED[:1] * USED, OFFSETS, [UNUSED]),
        (np.where(USED, MEASURED, 30 * gaussian(RNG, 64)), np.arange(64), [UNUSED]),
    ],
    ids=["from the centre", "zeros", "zeros in one burst", "constants"],
)
def test_they_are_read_as_well_as_the_bare_measurements(run, received, subcarriers, notes):
    assert [text[: len(UNUSED)] for text in run(received, subcarriers)] == notes
    errors = (np.load("H.npy")[:, 0, 0] - TRUTH[: len(received)])[:, USED]
    assert 10 * np.log10(np.mean(abs(errors) ** 2)) < -28


@pytest.mark.parametrize("kept", [USED, slice(None)], ids=["without the guards", "with zeros"])
def test_the_order_of_an_fft_is_pointed_out(run, kept):
    warnings = run((MEASURED * USED)[:, kept], OFFSETS[kept] % 64)
    assert any("subtract 64 from those of 32 or more" in text for text in warnings)


def test_numbers_from_one_are_named(run):
    assert "if they count from 1, as in MATLAB" in run(MEASURED, np.arange(1, 65), status=2)


def test_a_still_channel_in_coarse_integers_keeps_its_subcarriers(run):
    still = np.round(3 * TRUTH[:1] + 0.2 * gaussian(RNG, 4, 64)) + 20
    assert not any("left out" in text for text in run(still, np.arange(64)))


def test_the_function_does_the_same():
    pilots = Pilots(np.ones((1, 64)), subcarriers=OFFSETS)
    with pytest.warns(EstimateWarning, match="left out"):
        padded = estimate(pilots, MEASURED * USED, "lmmse").channel
    bare = estimate(Pilots(np.ones((1, 52)), subcarriers=OFFSETS[USED], band=64), MEASURED[:, USED], "lmmse")
    np.testing.assert_allclose(padded, bare.channel)
