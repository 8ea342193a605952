"""Workers as Dask tasks. Dask only starts them: frames still travel over ZeroMQ."""

from __future__ import annotations

import pickle
from collections import Counter
from typing import Any

from streamblocks._checks import import_extra
from streamblocks.errors import InputError
from streamblocks.runtime.execution.worker import Worker
from streamblocks.runtime.transport.control import Contact

_CONNECT_SECONDS = 10


class Cluster:
    """A connection to the Dask scheduler at an address, or the user's own client."""

    def __init__(self, scheduler: Any) -> None:
        distributed = import_extra("distributed", "cluster", "running on a cluster")
        self._owned = not isinstance(scheduler, distributed.Client)
        try:
            self._client = (
                distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                if self._owned
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        self._load = Counter(dict.fromkeys(sorted(self._client.nthreads()), 0))
        if not self._load:
            self.close()
            raise InputError(f"the Dask cluster at {scheduler} has no workers")
        # The address from which this machine reaches the scheduler is one that its workers can reach.
        host = distributed.comm.get_address_host(self._client.scheduler.address)
        self.local_ip: str = distributed.utils.get_ip(host)

    def host(self, contact: Contact, spec: bytes) -> ClusterHost:
        worker = min(self._load, key=self._load.__getitem__)
        self._load[worker] += 1
        return ClusterHost(self._client.submit(_serve, contact, spec, workers=[worker], pure=False))

    def close(self) -> None:
        if self._owned:
            self._client.close()


class ClusterHost:
    pid: int | None = None

    def __init__(self, future: Any) -> None:
        self._future = future

    def fate(self) -> str | None:
        if self._future.status == "error":
            return f"its Dask task failed: {self._future.exception()}"
        return f"its Dask task is {self._future.status}" if self._future.done() else None

    def reap(self, seconds: float) -> None:
        self._future.release()  # the worker leaves by itself once its supervisor has


def _serve(contact: Contact, spec: bytes) -> None:
    from distributed import secede
    from threadpoolctl import threadpool_limits

    secede()  # a stream can run for days, and must not take a thread from Dask's pool
    with threadpool_limits(1):
        Worker(contact).run(lambda: pickle.loads(spec))
