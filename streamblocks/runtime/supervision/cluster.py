"""Workers as Dask tasks. Dask only starts them: frames still travel over ZeroMQ."""

from __future__ import annotations

import pickle
import socket
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from streamblocks._checks import import_extra
from streamblocks.errors import InputError
from streamblocks.runtime.execution.worker import Worker
from streamblocks.runtime.transport.control import Contact

_CONNECT_SECONDS = 10
_ANY_PORT = 9


class Cluster:
    """A connection to the Dask scheduler at an address, or the user's own client."""

    def __init__(self, scheduler: Any) -> None:
        distributed = import_extra("distributed", "cluster", "running on a cluster")
        self._owned = not isinstance(scheduler, distributed.Client)
        try:
            self.client = (
                distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                if self._owned
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        self._load = Counter(
            {worker: len(tasks) for worker, tasks in sorted(self.client.processing().items())}
        )
        if not self._load:
            self.close()
            raise InputError(f"the Dask cluster at {scheduler} has no workers")
        # The address from which this machine reaches the scheduler is one that its workers can reach.
        host = distributed.comm.get_address_host(self.client.scheduler.address)
        family, *_, address = socket.getaddrinfo(host, _ANY_PORT, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(address)  # which only looks the route up
            ip = probe.getsockname()[0]
        self.local_address = f"tcp://[{ip}]:*" if family == socket.AF_INET6 else f"tcp://{ip}:*"

    def host(self, contact: Contact, spec: bytes) -> ClusterHost:
        worker = min(self._load, key=self._load.__getitem__)
        self._load[worker] += 1
        task = opaque_task(partial(_serve, contact, spec))
        return ClusterHost(self.client.submit(*task, workers=[worker], pure=False), worker)

    def close(self) -> None:
        if self._owned:
            self.client.close()


def opaque_task(call: Callable[[], Any]) -> tuple[Callable[[bytes], Any], bytes]:
    """A function and its argument that a scheduler can unpickle without having streamblocks."""
    return lambda packed: pickle.loads(packed)(), pickle.dumps(call)


class ClusterHost:
    pid: int | None = None

    def __init__(self, future: Any, worker: str) -> None:
        self._future = future
        self.remote: str | None = f"the Dask worker {worker}"

    def exit_cause(self) -> str | None:
        if self._future.status == "error":
            return f"its task failed on {self.remote}: {self._future.exception()}"
        return f"its task on {self.remote} is {self._future.status}" if self._future.done() else None

    def reap(self, seconds: float) -> None:
        self._future.release()  # the worker leaves by itself once its supervisor has


def _serve(contact: Contact, spec: bytes) -> None:
    from distributed import secede
    from threadpoolctl import threadpool_limits

    secede()  # a stream can run for days, and must not take a thread from Dask's pool
    with threadpool_limits(1):
        Worker(contact).run(lambda: pickle.loads(spec))
