"""Replicas on a real two-worker Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys

import pytest

from streamblocks import BlockError, Flowgraph, InputError
from streamblocks.experiments import Sweep, run_sweep
from streamblocks.runtime.supervision import supervisor, worker_handle
from tests.commands import streamblocks
from tests.probes import PATIENCE, Counter, Discard, Scale, chain, wait_until


def test_replicas_run_on_the_workers_and_a_lost_worker_is_named(unavailable):
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        unavailable("Dask is not installed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        downlink = ["run", "downlink", "--bursts", "500", "--json"]
        local = json.loads(streamblocks(*downlink, "--inline").stdout)
        remote = json.loads(
            streamblocks(*downlink, "--workers", "2", "--cluster", cluster.scheduler_address).stdout
        )
        assert remote["bursts"] == 500
        assert remote["blocks"]["Estimator"]["replicas"] == 2
        assert remote["nmse_db"] == pytest.approx(local["nmse_db"], abs=0.02)

        class Pids(Discard):
            seen = frozenset()

            def process_batch(self, batch):
                self.seen |= set(batch.metrics["pid"])

        graph, scale, sink = Flowgraph(), Scale(), Pids()
        graph.connect(Counter(rate=500), scale, sink)
        graph.place(scale, replicas=2, cluster=client)
        workers = set(client.run(os.getpid).values())
        graph.start("threads")
        wait_until(lambda: sink.seen == workers)
        os.kill(min(workers), signal.SIGKILL)
        with pytest.raises(BlockError, match=r"block Scale failed: .*the Dask worker tcp://"):
            graph.wait(60)


def test_a_bad_cluster_address_is_bad_input():
    graph, scale = Flowgraph(), Scale()
    graph.connect(Counter(1), scale, Discard())
    graph.place(scale, cluster="nonsense://127.0.0.1")
    with pytest.raises(InputError, match=r"Dask scheduler|needs distributed"):
        graph.run()


@pytest.fixture(scope="module")
def bare_cluster(unavailable, tmp_path_factory):
    """On IPv6, with one worker thread, and a scheduler that cannot import streamblocks."""
    try:
        from distributed import Client
    except ImportError:
        unavailable("Dask is not installed")
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    shared = (
        "--scheduler-file",
        file,
        "--host",
        "tcp://[::1]:0",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    hidden = "import sys; sys.modules['streamblocks'] = None\n"
    hidden += "from distributed.cli.dask_scheduler import main; main()"
    worker = "-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny"
    processes = [
        subprocess.Popen([sys.executable, *start, *shared], stderr=subprocess.DEVNULL, cwd=file.parent)
        for start in (("-c", hidden), worker)
    ]
    try:
        with Client(scheduler_file=file, set_as_default=False, timeout=PATIENCE) as client:
            client.wait_for_workers(1, PATIENCE)
            yield client, processes[-1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def on_cluster(client, source):
    graph = chain(source, scale := Scale(), Discard())
    graph.place(scale, cluster=client.scheduler.address)
    return graph


def test_a_scheduler_on_ipv6_without_streamblocks_runs_graphs_and_sweeps(bare_cluster):
    client, _ = bare_cluster
    assert "[::1]" in client.scheduler.address
    assert on_cluster(client, Counter(50)).run("threads").bursts == 50
    sweep = Sweep(methods=["ls"], antennas=8, pilot_lengths=[8], keep_beams=2, snr_db=[20], samples=4)
    assert run_sweep(sweep, cluster=client.scheduler.address) == run_sweep(sweep, workers=1)


def test_busy_workers_are_waited_for_aloud_and_not_for_ever(bare_cluster, monkeypatch, capsys):
    from distributed import Event

    client, _ = bare_cluster
    monkeypatch.setattr(worker_handle, "REMOTE_PATIENCE_SECONDS", 1.5)
    monkeypatch.setattr(supervisor, "_SLOW_START_SECONDS", 0.1)
    began, may_end = Event("began", client), Event("may end", client)
    hog = client.submit(lambda: (Event("began").set(), Event("may end").wait()))
    began.wait(PATIENCE)
    with pytest.raises(BlockError, match=r"Scale failed: the Dask worker .* did not start it within 1.5 s"):
        on_cluster(client, Counter(5)).run("threads")
    may_end.set()
    hog.result(PATIENCE)
    assert "Scale: waiting for a free thread on the Dask worker" in capsys.readouterr().err


def test_a_frozen_worker_is_named(bare_cluster, monkeypatch):
    client, worker = bare_cluster
    graph = on_cluster(client, Counter(rate=100)).start("threads")
    worker.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(worker_handle, "REMOTE_PATIENCE_SECONDS", 0.5)
    try:
        with pytest.raises(
            BlockError, match=r"Scale failed: the Dask worker tcp://\[::1\].* has not answered"
        ):
            graph.wait(PATIENCE)
    finally:
        worker.send_signal(signal.SIGCONT)
