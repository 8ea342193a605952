"""Sweeps of the user's own methods, on the user's own arrays."""

import importlib
import pickle
import sys
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from streamblocks import Flowgraph, InputError
from streamblocks.blocks import Estimator
from streamblocks.experiments import Sweep, read_results, run_sweep
from streamblocks.experiments.channels import open_channels
from streamblocks.experiments.code_checksum import code_checksum
from streamblocks.experiments.tasks import plan_tasks
from streamblocks.phy import Pilots, saleh_valenzuela
from streamblocks.testing import ArraySink, ArraySource

H = saleh_valenzuela(np.random.default_rng(0), 60, 16, rx_antennas=2)
SMALL = Sweep(methods="ls", channels=H, pilot_lengths=12, snr_db=20, samples=60)


def scaled_ls(S, R, scale=1):
    return scale * np.linalg.pinv(S) @ R


def scores(**changes):
    points = run_sweep(replace(SMALL, **changes), workers=1).points
    return {(point.method, point.channel): round(point.nmse_db, 6) for point in points}


def test_methods_get_names_of_their_own_and_get_the_same_bursts():
    def ls(S, R):
        return np.zeros((16, 2))

    def crb(S, R):
        return scaled_ls(S, R)

    given = ["ls", ls, crb, partial(scaled_ls, scale=0), lambda S, R: crb(S, R), lambda S, R: ls(S, R)]
    found = {method: score for (method, _), score in scores(methods=given).items()}
    ours = found["ls"]
    assert ours < -3
    assert found == {
        "ls": ours,
        "own ls": 0,
        "crb 2": ours,
        "scaled_ls:scale=0": 0,
        "<lambda>": ours,
        "<lambda> 2": 0,
    }
    assert scores(methods={"crb": crb, "b": "ls"}) == {("crb", "array"): ours, ("b", "array"): ours}


def test_an_array_scores_as_its_file_does(tmp_path):
    np.save(file := tmp_path / "h.npy", H)
    (whole,), (rows,) = scores(channels=file, rx_antennas=2).values(), scores(channels=file).values()
    assert whole != rows
    for channels, changes, expected in [
        (H, {}, whole),
        (H.tolist(), {}, whole),
        (H.transpose(2, 0, 1), {"antenna_axis": 0}, whole),
        (H.reshape(-1, 16), {"rx_array": "2"}, whole),
        (H, {"rx_antennas": 1}, rows),
        (list(H.reshape(-1, 16)), {}, rows),
    ]:
        assert scores(channels=channels, **changes) == {("ls", "array"): expected}
    assert [name for _, name in scores(channels=[H, "paths", H[:, 0]])] == ["array", "paths", "array 2"]
    named = scores(channels={"sparse": H, "model": "paths"})
    assert list(named.values()) == [whole, *scores(channels="paths").values()]


def test_a_task_carries_only_its_own_bursts():
    task = plan_tasks(open_channels(replace(SMALL, channels=np.tile(H, (100, 1, 1)), samples=6000)))[0]
    assert len(pickle.dumps(task)) < 2 * H.nbytes


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"channels": H[None]}, r"must be \(bursts, Nt\) or \(bursts, Nr, Nt\), but the shape is \(1, 60"),
        ({"channels": H * np.nan}, "'array' holds NaN"),
        ({"channels": [None]}, "channels must hold numbers"),
        ({"channels": {}}, "channels is empty"),
        ({"antennas": 8}, "does not have 8 antennas"),
        ({"array": "3x3"}, "3x3 has 9 antennas"),
        ({"rx_antennas": 4}, "do not split into groups of 4"),
        ({"methods": [3]}, "names, classes or functions"),
        ({"methods": lambda S, R: R}, r"'<lambda>' returned the shape \(12, 2\)"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        scores(**changes)


def test_a_method_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"'<lambda>' cannot be sent to the workers .* use one worker"):
        run_sweep(replace(SMALL, methods=lambda S, R: lock), workers=2)


CELL = """
import functools
import numpy as np
from streamblocks.estimators import BurstEstimates, ChannelEstimator

WEIGHTS, SETTINGS = np.full(3, 1.5), {"scale": 2.5}

@functools.cache
def helper(depth=3.5):
    return helper(0) if depth in {3.5, "deep"} else 4.5

class Mine(ChannelEstimator):
    gain = 5.5

    def __init__(self, S):
        super().__init__(S)

    @property
    def factor(self):
        return [self.gain * WEIGHTS[0] * SETTINGS["scale"] * helper() for _ in "a"][0] + 6.5

    def solve(self, bursts, noise_var):
        return BurstEstimates(bursts @ self.S.conj() / self.factor, 1, True, 0.0)
"""


def defined(source):
    exec(source, names := {"__name__": "__main__"})
    return names["Mine"]


def test_the_checksum_follows_all_that_the_method_uses_and_nothing_else():
    same = [CELL, "# moved down\n" + CELL + "\nUNUSED = 1"]
    assert len({code_checksum(defined(source)) for source in same}) == 1
    edits = [(f"{number}.5", "9.5") for number in range(1, 7)] + [(".conj()", ".copy()"), (" / ", " * ")]
    assert len({code_checksum(defined(CELL.replace(*edit))) for edit in [("", ""), *edits]}) == 1 + len(edits)


def test_a_stored_result_is_refused_once_the_method_or_the_array_has_changed(tmp_path):
    def run(source=CELL, channels=H):
        return run_sweep(
            replace(SMALL, methods=defined(source), channels=channels), tmp_path / "a.csv", workers=1
        )

    assert run() == run() == read_results(tmp_path / "a.csv")
    with pytest.raises(InputError, match="the method 'Mine', or a value that it uses, has changed"):
        run(CELL.replace("4.5", "4.6"))
    with pytest.raises(InputError, match="'array' has changed"):
        run(channels=H[::-1])


def test_results_show_as_a_table_in_which_names_stay_text():
    results = run_sweep(replace(SMALL, methods={"<b>[red]$x$": "ls"}, snr_db=[10, 20]), workers=1)
    score = f"{results.points[1].nmse_db:.2f} +- "
    assert all(words in str(results) for words in ("channel array", "<b>[red]$x$", score))
    assert f"<td>&lt;b&gt;[red]$x$</td><td>20</td><td>{score}" in results._repr_html_()


def test_dask_workers_need_none_of_the_users_files(tmp_path, monkeypatch):
    from distributed import LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        **settings, worker_dashboard_address="127.0.0.1:0", local_directory=str(tmp_path)
    ) as cluster:
        (tmp_path / "only_here.py").write_text(
            "import numpy as np\ndef f(S, R): return np.linalg.pinv(S) @ R"
        )
        monkeypatch.syspath_prepend(tmp_path)
        function = importlib.import_module("only_here").f
        function.stateful = False
        sweep = replace(SMALL, methods=[function, f"{tmp_path}/only_here.py:f", defined(CELL)])
        assert (
            run_sweep(sweep, cluster=cluster.scheduler_address).points == run_sweep(sweep, workers=1).points
        )

        pilots = Pilots.gaussian(16, 20, seed=0)
        graph, estimator, sink = Flowgraph(), Estimator(pilots, function), ArraySink()
        graph.connect(ArraySource(H @ pilots.measurement.T, "beamspace_received"), estimator, sink)
        graph.place(estimator, replicas=2, cluster=cluster.scheduler_address)
        graph.run("threads")
    del sys.modules["only_here"]
    np.testing.assert_allclose(sink.data, H, atol=1e-4)
