"""The user's own methods and ours, with their options, on subcarriers and from every entry point."""

import csv
import json

import numpy as np
import pytest

import streamblocks
from streamblocks.cli.main import main
from streamblocks.errors import InputError
from streamblocks.estimators import BurstEstimates, ChannelEstimator, create
from streamblocks.estimators.auto import budget
from streamblocks.estimators.models.paths.fitting import ComponentFit
from streamblocks.phy import AntennaArray, Pilots
from tests.estimators.wideband.grids import db, errors, hear, normal, taps

ANTENNAS, BAND = 8, 16
OWN = '''
import numpy as np

def per_subcarrier(S, R, subcarriers, band):
    """Least squares on each subcarrier."""
    each = [np.linalg.lstsq(S[subcarriers == k], R[subcarriers == k])[0] for k in range(band)]
    return np.stack(each, axis=-1)
'''
exec(OWN, code := {})
per_subcarrier = code["per_subcarrier"]
# The NMSE that each must reach at 30 dB. DC-GPSR and OMP keep to a grid, which the paths are not on.
METHODS = {"mine.py:per_subcarrier": -18, "omp": -13, "gridless": -35, "sbl": -35, "auto:time_budget=10": -35}


class PerSubcarrier(ChannelEstimator):
    stateful = False

    def __init__(self, S, sparsity=None, *, subcarriers, band):
        super().__init__(S, sparsity)
        self.subcarriers, self.band = subcarriers, band

    def solve(self, bursts, noise_var):
        H = [per_subcarrier(self.S, burst.T, self.subcarriers, self.band).swapaxes(0, 1) for burst in bursts]
        return BurstEstimates(np.array(H), 1, True, 0.0)


def channels(rng, bursts, rx_antennas=2, antennas=ANTENNAS):
    waves = np.exp(2j * np.pi * rng.uniform(-0.5, 0.5, (bursts, 1, 1, 2)) * np.arange(antennas)[:, None])
    return taps(waves * normal(rng, bursts, rx_antennas, 1, 2), [0.4, 2.7], BAND)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes the user's method, the pilots and the bursts. Gives the pilots, the channels and the bursts."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(OWN)
    rng, pilots = np.random.default_rng(0), Pilots.draw("complex-gaussian", ANTENNAS, 256, 1, band=BAND)
    received = hear(pilots, H := channels(rng, 4), 30, rng)
    for name, values in {"P": pilots.matrix, "K": pilots.subcarriers, "R": received}.items():
        np.save(name, values)
    return pilots, H, received


@pytest.mark.parametrize("method", METHODS)
def test_from_python_and_estimate(files, method):
    pilots, H, received = files
    channel = streamblocks.estimate(pilots, received, method).channel
    assert db(errors(channel, H)) < METHODS[method]
    line = f"estimate --pilots P.npy --subcarriers K.npy --received R.npy --out H.npy --method {method}"
    assert main(line.split()) == 0
    np.testing.assert_allclose(np.load("H.npy"), channel, atol=1e-4)


SIMULATED = f"--antennas {ANTENNAS} --band {BAND} --snr-db 30 --seed 1"
RUN = "--pilot-length 256 --bursts 4 --inline --json"


@pytest.mark.parametrize("method", METHODS)
def test_from_downlink(files, capsys, method):
    assert main(f"run downlink {SIMULATED} {RUN} --method {method}".split()) == 0
    assert json.loads(capsys.readouterr().out)["nmse_db"] < METHODS[method]


def test_from_compare_with_a_time_budget_and_a_saved_array(files, capsys):
    line = f"run compare {SIMULATED} {RUN} --time-budget 10"
    assert main([*line.split(), "--save-array", "a.npz", "--methods", *METHODS]) == 0
    summaries = [
        block.get("summary", block) for block in json.loads(capsys.readouterr().out)["blocks"].values()
    ]
    scores = [summary["nmse_db"] for summary in summaries if "nmse_db" in summary]
    assert len(scores) == len(METHODS)
    assert (np.sort(scores) < np.sort(list(METHODS.values()))).all()
    assert AntennaArray.parse("a.npz").antennas == ANTENNAS


def test_from_a_sweep_beside_the_bound(files):
    line = f"sweep {SIMULATED} --pilot-lengths 256 --samples 4 --workers 1 --out s.csv --methods crb"
    assert main([*line.split(), *METHODS]) == 0
    with open("s.csv") as file:
        scores = {
            row["method"]: float(row["nmse_db"])
            for row in csv.DictReader(line for line in file if line[0] != "#")
        }
    assert all(scores[method] < bound for method, bound in METHODS.items())
    assert scores["gridless"] == pytest.approx(scores["crb"], abs=3)


@pytest.mark.parametrize("method", [per_subcarrier, PerSubcarrier])
def test_an_own_method_gets_the_subcarriers_of_each_burst_of_a_cycle(method):
    rng = np.random.default_rng(1)
    k = np.array([rng.permutation(np.arange(BAND).repeat(ANTENNAS)) for _ in range(3)])
    pilots, H = Pilots(normal(rng, ANTENNAS, k.shape[1]), subcarriers=k, band=BAND), channels(rng, 7)
    assert errors(streamblocks.estimate(pilots, hear(pilots, H), method).channel, H).max() < 1e-15
    assert create(method, pilots).estimate(np.ones((k.shape[1], 3))).channel.shape == (ANTENNAS, 3, BAND)


def test_an_own_method_is_told_what_it_lacks(files):
    pilots, _, received = files
    with pytest.raises(InputError, match="needs parameters named subcarriers and band"):
        streamblocks.estimate(pilots, received, lambda S, R: R)
    with pytest.raises(InputError, match=r"H \(Nt, Nr, band\): \(8, 2, 16\)"):
        streamblocks.estimate(pilots, received, lambda S, R, subcarriers, band: np.ones((8, 2)))


@pytest.mark.parametrize("method", ["auto", "gridless", "sbl"])
def test_one_subcarrier_is_a_flat_channel(method):
    rng = np.random.default_rng(2)
    P, H = normal(rng, 32, 16), channels(rng, 5, 1, 32)[..., 0]
    received = H @ P + 0.01 * normal(rng, 5, 1, 16)
    flat, narrow = (streamblocks.estimate(Pilots(P, band=band), received, method) for band in (None, 1))
    np.testing.assert_array_equal(narrow.channel, flat.channel[..., None])


def test_gridless_reports_each_paths_delay_angle_and_gain():
    pilots = Pilots.draw("complex-gaussian", 32, 48, 1, band=BAND)
    angles, delays, gains = np.array([0.31, -0.12]), np.array([3.3, 0.6]), np.array([0.5j, 2])
    H = taps(np.exp(2j * np.pi * np.outer(np.arange(32), angles)) * gains, delays, BAND)[None, None]
    (details,) = streamblocks.estimate(
        pilots, hear(pilots, H, 60, np.random.default_rng(0)), "gridless"
    ).details
    np.testing.assert_allclose(details["delays"][:2], delays[::-1], atol=1e-3)
    np.testing.assert_allclose(details["angles"][:2], angles[::-1], atol=1e-4)
    np.testing.assert_allclose(details["gains"][:2, 0], gains[::-1], atol=1e-2)


def test_omp_finds_sparse_cells():
    rng, pilots = np.random.default_rng(3), Pilots.draw("complex-gaussian", 32, 48, 1, band=BAND)
    H = taps(np.exp(2j * np.pi * np.outer(np.arange(32), [3, 17, 20]) / 32) * normal(rng, 3), [0, 2, 5], BAND)
    for sparsity in (None, 3):
        result = streamblocks.estimate(pilots, hear(pilots, H[None, None], 40, rng), "omp", sparsity=sparsity)
        assert db(errors(result.channel, H[None, None])) < -40


@pytest.mark.parametrize(("antennas", "length"), [(32, 32), (ANTENNAS, 128)])
def test_the_gains_are_learned_and_saved(tmp_path, antennas, length):
    rng, pilots = np.random.default_rng(4), Pilots.draw("complex-gaussian", antennas, length, 1, band=BAND)
    gains = np.exp(1j * np.radians(rng.normal(0, 10, antennas)))
    H = channels(rng, 100, 1, antennas) * gains[:, None]
    result = streamblocks.estimate(pilots, hear(pilots, H, 30, rng), save_array=tmp_path / "a.npz")
    assert db(errors(result.channel, H)[-20:]) < -30
    # A common gain and a phase slope cannot be told from the channel.
    ratios = AntennaArray.parse(str(tmp_path / "a.npz")).gains / gains
    assert np.degrees(np.angle(ratios[1:] / ratios[:-1]).std()) < 2


@pytest.mark.filterwarnings("ignore:the wideband estimate is poor")
def test_a_time_budget_cuts_the_search_short(monkeypatch):
    now, build = [0.0], ComponentFit.__post_init__

    def slow_build(fit):
        build(fit)
        now[0] += 1e-3 * (1 + len(fit) / 8)

    monkeypatch.setattr(budget, "perf_counter", lambda: now[0])
    monkeypatch.setattr(ComponentFit, "__post_init__", slow_build)
    rng, pilots = np.random.default_rng(5), Pilots.draw("complex-gaussian", 64, 96, 1, band=32)
    waves = np.exp(2j * np.pi * np.outer(np.arange(64), rng.random(12))) * 0.7 ** np.arange(12)
    H = taps(waves * normal(rng, 4, 1, 1, 12), rng.uniform(0, 20, 12), 32)
    received, found = hear(pilots, H, 50, rng), []
    for seconds in (0.03, 0.3):
        estimator = create("auto", pilots, memory=False, time_budget=seconds)
        estimator.warm_up()
        now[0] = 0.0
        beams = estimator.estimate_bursts(received).channel
        assert now[0] < 4 * 1.5 * seconds
        found.append(db(errors(np.fft.ifft(beams, axis=2, norm="ortho"), H)))
    assert found[1] < found[0] - 10
