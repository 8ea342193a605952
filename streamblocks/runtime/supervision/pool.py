"""Starts the workers of one run, and clears away all that they needed."""

from __future__ import annotations

import contextlib
import pickle
import shutil
import threading
import time
from typing import Any

import zmq

from streamblocks.runtime.planning.pickling import pickle_spec
from streamblocks.runtime.planning.plan import Placement, Plan, StageSpec
from streamblocks.runtime.supervision.cluster import Cluster
from streamblocks.runtime.supervision.hosts import Host, ProcessHost, ThreadHost
from streamblocks.runtime.supervision.layout import stage_specs
from streamblocks.runtime.supervision.worker_handle import WorkerHandle
from streamblocks.runtime.transport import control
from streamblocks.runtime.transport.sockets import bind, local_address, open_socket, private_directory


class WorkerPool:
    """`inbox` gets the workers' messages. With `lend_thread`, `lent` waits for the caller to serve it."""

    def __init__(self, plan: Plan, in_processes: bool, lend_thread: bool) -> None:
        self.workers: list[WorkerHandle] = []
        self.lent: ThreadHost | None = None
        self._in_processes, self._lend_thread = in_processes, lend_thread
        self._cleanup = contextlib.ExitStack()
        self._directory = private_directory()
        self._cleanup.callback(self.remove_socket_files)
        try:
            self._launch(plan)
        except BaseException:
            self.close(0)
            raise
        order = list(plan.blocks)
        self.in_flow_order = sorted(self.workers, key=lambda worker: order.index(worker.blocks[0]))

    def _launch(self, plan: Plan) -> None:
        context = self._cleanup.enter_context(zmq.Context())
        self.inbox = self._cleanup.enter_context(open_socket(context, zmq.ROUTER))
        self.inbox.router_mandatory = True  # a send to a worker that is gone fails, which is how we learn
        local = bind(self.inbox, local_address(self._directory, "control"))
        clusters, remote, keys = self._reach_clusters(plan)

        def address(name: str, peer: Placement) -> str:
            if peer.cluster is None:
                return local_address(self._directory, name)
            return clusters[peer.blocks].local_address

        specs = stage_specs(plan, address)
        # Pickle everything first, so that a block that cannot be sent stops the run before it starts.
        shipped = [
            pickle_spec(spec, remote=placement.cluster is not None)
            if self._in_processes or placement.cluster is not None or spec.replica
            else b""
            for placement, spec in specs
        ]
        if not self._in_processes:
            from threadpoolctl import threadpool_limits

            self._cleanup.enter_context(threadpool_limits(1))
        for index, ((placement, spec), packed) in enumerate(zip(specs, shipped, strict=True)):
            host: Host
            if placement.cluster is None:
                host = self._host_here(
                    control.Contact(index, local, keys, False, self._directory), spec, packed
                )
            else:
                contact = control.Contact(index, remote[placement.blocks], keys, True, None)
                host = clusters[placement.blocks].host(contact, packed)
            self.workers.append(WorkerHandle(index, placement.blocks, host))

    def _reach_clusters(self, plan: Plan) -> tuple[dict[Any, Cluster], dict[Any, str], Any]:
        clusters, endpoints, keys = {}, {}, None
        for placement in plan.placements:
            if placement.cluster is not None:
                cluster = clusters[placement.blocks] = Cluster(placement.cluster)
                self._cleanup.callback(cluster.close)
                if keys is None:  # applies to the binds from here on
                    keys = self.inbox.curve_publickey, self.inbox.curve_secretkey = zmq.curve_keypair()
                    self.inbox.curve_server = True
                endpoints[placement.blocks] = bind(self.inbox, cluster.local_address)
        return clusters, endpoints, keys

    def _host_here(self, contact: control.Contact, spec: StageSpec, packed: bytes) -> Host:
        label = ",".join(spec.blocks)
        if self._in_processes:
            return ProcessHost(contact, label, packed)
        host = ThreadHost(contact, pickle.loads(packed) if packed else spec)
        if self._lend_thread:
            self.lent = host
        else:
            threading.Thread(target=host.serve, name=f"streamblocks:{label}", daemon=True).start()
        return host

    def send(self, worker: WorkerHandle, *words: Any) -> None:
        if "hello" in worker.reported:
            try:
                self.inbox.send_multipart([b"%d" % worker.index, control.encode(*words)])
            except zmq.ZMQError:
                worker.lost = True

    def broadcast(self, *words: Any) -> None:
        for worker in self.workers:
            self.send(worker, *words)

    def processes_in_order(self) -> list[int]:
        """The local processes, producers first."""
        return [worker.host.pid for worker in self.in_flow_order if worker.host.pid and self._in_processes]

    def remove_socket_files(self) -> None:
        """Connected sockets need no file, so nothing is left behind even if every process is killed."""
        if self._directory:
            shutil.rmtree(self._directory, ignore_errors=True)

    def close(self, seconds: float) -> None:
        with self._cleanup:
            self.broadcast("exit")
            deadline = time.monotonic() + seconds
            for worker in self.workers:
                worker.host.reap(max(deadline - time.monotonic(), 0) if "done" in worker.reported else 0)
