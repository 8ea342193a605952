"""Replicas on a real two-worker Dask cluster on loopback."""

import json
import os
import signal

import pytest

from streamblocks import BlockError, Flowgraph, InputError
from tests.commands import streamblocks
from tests.probes import Counter, Discard, Scale, wait_until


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
        with pytest.raises(BlockError, match=r"block Scale failed: its (cluster worker|Dask task)"):
            graph.wait(60)


def test_a_bad_cluster_address_is_bad_input():
    graph, scale = Flowgraph(), Scale()
    graph.connect(Counter(1), scale, Discard())
    graph.place(scale, cluster="nonsense://127.0.0.1")
    with pytest.raises(InputError, match=r"Dask scheduler|needs distributed"):
        graph.run()
