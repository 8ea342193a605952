from collections import Counter

import numpy as np
import pytest
from scipy.io import loadmat

from streamblocks import InputError
from streamblocks.estimators import NotSparseWarning, create
from streamblocks.estimators.auto import budget
from streamblocks.estimators.models.paths.compiled.model import FlatPaths as Paths
from streamblocks.estimators.models.profile import posterior
from streamblocks.estimators.models.profile import sbl as profile
from streamblocks.phy.channels.fading import FadingChannel
from tests.estimators.scenes import beams, clusters, db, errors, gaussian, hear, nmse, paths, run

QUIET = "ignore::streamblocks.estimators.NotSparseWarning"


def check(H, length, snr_db, target, specialist, **options):
    """`auto` meets the target, is near the method made for this channel, and knows how well it did."""
    result, error = run("auto", H, length, snr_db)
    assert db(error.mean()) < target
    assert db(error.mean()) < nmse(specialist, H, length, snr_db, **options) + 0.7
    assert snr_db < 30 or result.predicted_nmse.max() < 0.25  # so no warning
    assert abs(db(np.median(result.predicted_nmse) / np.median(error))) < 2
    return Counter(each["model"] for each in result.details).most_common(1)[0][0]


@pytest.mark.parametrize(("length", "target"), [(128, -43), (32, -36)])
def test_three_paths(length, target):
    assert check(paths(1, 300), length, 30, target, "gridless") == "paths"


def test_the_papers_setting():
    assert check(beams(1, 300), 128, 30, -37.5, "dc-gpsr", sparsity=16) == "beams"


def test_new_clusters_in_every_burst():
    assert check(clusters(1, 40, fixed=False), 32, 30, -21, "sbl") == "clusters"


def test_fixed_clusters():
    assert check(clusters(2, 200, fixed=True), 24, 30, -23, "sbl", memory=True) == "learned"


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(("snr_db", "target"), [(30, -37), (10, -17)])
def test_ray_traced_channels(outside_data, snr_db, target):
    H = np.fft.fft(np.load(outside_data / "raytraced_ula256.npy").astype(complex), norm="ortho")
    check(H[:, np.newaxis], 64, snr_db, target, "gridless")


@pytest.mark.parametrize(("model", "target"), [("A", -23), ("C", -26)])
@pytest.mark.parametrize("order", ["antennas first", "draws first", "whole arrays"])
def test_cdl_channels(outside_data, model, target, order):
    draws = loadmat(outside_data / f"H_16x64_MIMO_CDL_{model}_ULA_test.mat")["hest"].transpose(2, 0, 1)
    H = {
        "antennas first": draws.reshape(-1, 1, 64),
        "draws first": draws.transpose(1, 0, 2).reshape(-1, 1, 64),
        "whole arrays": np.fft.ifft(draws, axis=1, norm="ortho"),
    }[order]
    check(np.fft.fft(H, norm="ortho"), 32, 30, target, "sbl", memory=True)


@pytest.mark.filterwarnings(QUIET)
def test_memory_gains_with_sixteen_pilots():
    H = np.fft.fft(FadingChannel(seed=5).advance(300), norm="ortho")
    assert nmse("auto", H, 16) < min(nmse("auto", H, 16, memory=False) - 3, -30)


@pytest.mark.parametrize("kind", ["paths", "clusters", "mixed"])
def test_memory_costs_little_on_unrelated_channels(kind):
    if kind == "mixed":
        H, length = (
            np.where(np.random.default_rng(0).random((300, 1, 1)) < 0.1, beams(2, 300), paths(3, 300)),
            128,
        )
    else:
        H, length = paths(2, 300) if kind == "paths" else clusters(3, 40, fixed=False), 32
    assert nmse("auto", H, length) < nmse("auto", H, length, memory=False) + 0.3


def test_rayleigh_channels_warn_once_and_predict_their_poor_error():
    H = gaussian(np.random.default_rng(0), 20, 1, 64)
    S, bursts = hear(H, 32)
    estimator = create("auto", S)
    with pytest.warns(NotSparseWarning, match="not sparse enough for 32 pilots") as caught:
        results = [estimator.estimate(burst.T) for burst in bursts]
    assert [warning.filename for warning in caught] == [__file__]
    error = errors(np.array([result.channel.T for result in results]), H)
    assert db(error.mean()) == pytest.approx(-3, abs=0.5)  # half of the dimensions are seen
    assert np.median([result.predicted_nmse for result in results]) == pytest.approx(0.5, abs=0.1)
    estimator.reset()
    with pytest.warns(NotSparseWarning):
        estimator.estimate(bursts[0, 0])


def test_a_wrong_sparsity_does_not_spoil_other_models():
    assert nmse("auto", paths(1, 50), 64, sparsity=2) < -39


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf"), "1", True])
def test_a_bad_time_budget_is_refused(seconds):
    with pytest.raises(InputError, match="time_budget"):
        create("auto", np.eye(4), time_budget=seconds)


@pytest.fixture
def clock(monkeypatch):
    """Time passes only in the two slow models: 1 ms a profile, and 10 us a unit of the path search."""
    now = [0.0]
    build, fit = profile.whiten, Paths.fit

    def slow_build(*arguments):
        now[0] += 1e-3
        return build(*arguments)

    def slow_fit(*arguments):
        result = fit(*arguments)
        now[0] += 1e-5 * result.work
        return result

    monkeypatch.setattr(budget, "perf_counter", lambda: now[0])
    monkeypatch.setattr(profile, "whiten", slow_build)
    monkeypatch.setattr(posterior, "whiten", slow_build)
    monkeypatch.setattr(Paths, "fit", slow_fit)
    return lambda: now[0]


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(("fixed", "columns"), [(False, 1), (True, 1), (False, 6)])
def test_a_time_budget_is_kept_and_more_time_buys_accuracy(clock, fixed, columns):
    H = clusters(1, 24 // columns, fixed=fixed, columns=columns)
    S, bursts = hear(H, 32)
    reached = []
    for seconds in (2e-3 * columns, 12e-3 * columns, 0.3):
        estimator = create("auto", S, time_budget=seconds)
        estimator.warm_up()
        estimates = []
        for burst in bursts:
            start = clock()
            estimates.append(estimator.estimate(burst.T).channel.T)
            assert clock() - start <= seconds
        reached.append(db(errors(np.array(estimates), H).mean()))
    assert reached[0] - 1 > reached[2] < -20
    assert reached[0] + 0.5 > reached[1] > reached[2] - 0.5


@pytest.mark.filterwarnings(QUIET)
def test_an_impossible_budget_still_gives_an_estimate():
    assert nmse("auto", beams(1, 20), 128, time_budget=1e-9) < -30
