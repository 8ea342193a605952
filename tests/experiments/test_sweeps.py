from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from streamblocks import InputError, StreamblocksError
from streamblocks.experiments import Sweep, run_sweep
from streamblocks.experiments.channels import open_channels
from streamblocks.experiments.points import Coordinates, summarise
from streamblocks.experiments.tasks import plan_tasks, run_task
from streamblocks.phy import Pilots, saleh_valenzuela
from streamblocks.phy.channels.models import MODELS
from tests.experiments import plugin_estimators

SMALL = Sweep(methods=["ls"], snr_db=[20], pilot_lengths=[16], antennas=16, keep_beams=3, samples=60)


def points(**changes):
    return run_sweep(replace(SMALL, **changes), workers=1).points


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    plugin_estimators.install(tmp_path, monkeypatch)


@pytest.mark.parametrize("rx_antennas", [1, 2])
def test_ls_with_orthonormal_pilots_gives_one_over_snr_on_every_model(rx_antennas):
    results = points(channels=MODELS, matrices="orthonormal", snr_db=[0, 20], rx_antennas=rx_antennas)
    assert len(results) == 2 * len(MODELS)
    for point in results:
        assert point.nmse_db == pytest.approx(-point.snr_db, abs=0.4)
        if point.snr_db == 20:
            assert point.spectral_efficiency == pytest.approx((1 - 16 / 600) * np.log2(101 / 2), abs=0.08)
            assert point.beamforming_rate == pytest.approx((1 - 16 / 600) * np.log2(101), abs=0.05)


def test_intervals_cover_the_true_mean_19_times_in_20():
    rng, place = np.random.default_rng(0), Coordinates("m", "c", "m", 16, 20)
    trials = [
        summarise(place, [{"error": rng.exponential(0.01, 200)}], {"coherence": 600}) for _ in range(400)
    ]
    assert np.mean([each.nmse_db_low < -20 < each.nmse_db_high for each in trials]) == pytest.approx(
        0.95, abs=0.03
    )
    lone = summarise(place, [{"error": [0.01]}], {"coherence": 600})
    assert lone.interval("nmse_db") == (-20, None, None)


def test_methods_share_their_draws_and_a_point_ignores_the_rest_of_the_sweep():
    (alone,) = points()
    among_others = points(methods=["lmmse", "ls:sparsity=auto"], snr_db=[5, 20], channels=["lens", "sparse"])
    assert replace(among_others[-1], method="ls") == alone
    assert points(seed=1) != [alone]


def test_more_samples_extend_the_same_bursts_and_chunks_differ():
    def errors(samples):
        tasks = plan_tasks(open_channels(replace(SMALL, samples=samples)))
        return [error for task in tasks for error in run_task(task)["error"]]

    np.testing.assert_allclose(errors(110)[:55], errors(55))
    assert len(set(errors(110))) == 110


def test_bounds_agree_with_theory():
    setting = {"pilot_lengths": [32], "antennas": 64, "samples": 300, "keep_beams": 8}
    fit, bound = points(methods=["true-support", "crb"], **setting)
    # The mean of an inverse Wishart matrix gives K / (L - K - 1) / SNR.
    assert bound.nmse_db == pytest.approx(10 * np.log10(8 / 23) - 20, abs=0.3)
    assert fit.nmse_db == pytest.approx(bound.nmse_db, abs=0.3)
    (paths,) = points(methods=["crb"], channels="paths", matrices="orthonormal")
    assert paths.nmse_db == pytest.approx(10 * np.log10(3 * 1.5 / 16) - 20)
    assert paths.beamforming_rate is None


def test_a_bound_is_left_out_where_it_does_not_exist():
    results = points(methods=["crb", "true-support"], channels=["sparse", "paths", "lens"], samples=2)
    assert [(point.method, point.channel) for point in results] == [
        ("crb", "sparse"), ("true-support", "sparse"), ("crb", "paths")
    ]  # fmt: skip


def test_methods_are_told_only_what_the_sweep_says():
    default, told, untold = (
        point.iterations
        for point in points(methods=["omp", "omp:sparsity=5", "omp:sparsity=auto"], snr_db=-10)
    )
    assert (default, told) == (3, 5)
    assert untold not in (3, 5)
    blind, informed = (
        points(methods="lmmse", channels="rayleigh", matrices="orthonormal", snr_db=0, tell_noise=told)[0]
        for told in (False, True)
    )
    assert informed.nmse_db == pytest.approx(-3, abs=0.4)
    assert informed.nmse_db < blind.nmse_db


def test_omp_on_the_real_form_recovers_sparse_channels_too():
    (point,) = points(methods="omp-split", snr_db=60, pilot_lengths=48, antennas=64, samples=10)
    assert point.nmse_db < -60


@pytest.mark.parametrize("method", ["gridless", "sbl", "auto"])
def test_the_methods_beyond_the_paper_run_and_repeat(method):
    setting = {"methods": method, "channels": "fading", "antennas": 32, "samples": 8, "snr_db": 30}
    assert points(**setting) == points(**setting)
    assert points(**setting)[0].nmse_db < -10


def test_a_stateful_plug_in_gets_a_whole_file_in_order(plugins, tmp_path):
    H = saleh_valenzuela(np.random.default_rng(0), 120, 12)[:, 0] * 1e-9
    savemat(tmp_path / "set.mat", {"other": H[:3], "mine": H.T})
    setting = {"channels": tmp_path / "set.mat", "variable": "mine", "antenna_axis": 0, "antennas": None}
    sweep = replace(SMALL, methods=["counting", "ls"], samples=1000, pilot_lengths=8, snr_db=200, **setting)
    counting, ls = run_sweep(sweep, workers=1).points
    assert (counting.channel, counting.samples, counting.iterations) == ("set.mat", 120, 119 / 2)

    # Without noise LS projects onto the pilots, which checks the domain and the order in plain NumPy.
    P = Pilots.gaussian(12, 8, seed=0).matrix
    missed = np.sum(abs(H - H @ P @ np.linalg.pinv(P)) ** 2, axis=1) / np.sum(abs(H) ** 2, axis=1)
    np.testing.assert_allclose(run_task(plan_tasks(open_channels(sweep))[0])["error"], missed)
    assert ls.nmse_db == pytest.approx(10 * np.log10(missed.mean()))


@pytest.mark.parametrize("pilot_cycle", [1, 2])
def test_a_plug_in_that_gives_nan_or_the_wrong_shape_is_named(plugins, pilot_cycle):
    for method, fault in (("broken", "NaN"), ("flat", r"\(bursts, Nr, Nt\)")):
        with pytest.raises(InputError, match=f"'{method}'.*{fault}"):
            points(methods=method, pilot_cycle=pilot_cycle)


def test_a_plug_in_that_does_not_say_whether_it_remembers_gets_its_bursts_in_one_task(plugins):
    assert points(methods="silent")[0].iterations == pytest.approx((50 * 50 + 10 * 60) / 60)
    assert len(plan_tasks(open_channels(replace(SMALL, methods="stalling")))) == 2


def test_local_workers_and_a_dask_cluster_that_loses_a_worker_give_the_same_numbers(
    plugins, tmp_path, monkeypatch
):
    from distributed import LocalCluster

    monkeypatch.setenv("DIED", str(tmp_path / "died"))
    np.save(tmp_path / "set.npy", saleh_valenzuela(np.random.default_rng(0), 70, 16))
    sweep = replace(
        SMALL, methods=["sldc-gpsr-bb", "dying", "counting"], channels=["sparse", tmp_path / "set.npy"]
    )
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
        silence_logs=50,
    ) as cluster:
        on_cluster = run_sweep(sweep, cluster=cluster.scheduler_address)
    assert (tmp_path / "died").exists()
    assert on_cluster == run_sweep(sweep, workers=1) == run_sweep(sweep, workers=2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"methods": []}, "methods is empty"),
        ({"methods": "nope"}, "unknown method 'nope'"),
        ({"methods": "ls:colour=red"}, "colour"),
        ({"methods": "ls:S=1"}, "no option 'S'"),
        ({"methods": "gpsr:rho"}, "key=value"),
        ({"methods": "crb", "channels": "lens"}, "only for sparse or paths"),
        ({"methods": "true-support", "pilot_lengths": 2}, "at least 3 pilots"),
        ({"snr_db": [float("nan")]}, "snr_db must be a finite"),
        ({"pilot_lengths": [601]}, "coherence block of 600"),
        ({"pilot_lengths": [1.5]}, "whole number"),
        ({"matrices": "hadamard"}, "unknown pilot type"),
        ({"channels": "rician"}, "unknown channel 'rician'"),
        ({"channels": "missing.npy"}, "no such file"),
        ({"samples": 10**9}, "samples must be at most"),
        ({"array": "8x8"}, "8x8 has 64 antennas, but antennas is 16"),
        ({"rx_array": "2x2", "rx_antennas": 1}, "2x2 has 4 antennas, but rx_antennas is 1"),
        ({"array": "unknown"}, "cannot be simulated"),
        ({"array": "4x4", "channels": "lens"}, "an array of its own"),
        ({"array": "4x4", "spacing": [1, 2, 3]}, "not 3 numbers"),
        ({"spacing": "wide"}, "spacing must be a finite number"),
        ({"pilot_cycle": 0}, "pilot_cycle must be at least 1"),
        ({"sparsity": 17}, "above the pilot length"),
        ({"snr_db": range(200), "pilot_lengths": range(1, 100)}, "19800 points"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(changes, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        run_sweep(replace(SMALL, **changes), tmp_path / "out.csv", workers=1)
    assert not list(tmp_path.iterdir())


def test_a_local_worker_that_dies_ends_the_sweep_with_a_reason(plugins, tmp_path, monkeypatch):
    monkeypatch.setenv("DIED", str(tmp_path / "died"))
    with pytest.raises(StreamblocksError, match="a worker process died"):
        run_sweep(replace(SMALL, methods="dying", samples=1), workers=2)
