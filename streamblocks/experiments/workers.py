"""Where tasks run: here, in a pool of local processes, or on a Dask cluster."""

from __future__ import annotations

import itertools
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection

from streamblocks._checks import whole_number
from streamblocks._machine import usable_cores
from streamblocks.errors import InputError, StreamblocksError
from streamblocks.experiments.points import Outcome
from streamblocks.experiments.tasks import Task, run_task
from streamblocks.runtime.planning.pickling import pack
from streamblocks.runtime.supervision.cluster import Cluster, opaque_task

_TASKS_IN_FLIGHT = 1024


@contextmanager
def open_executor(workers: int | None, cluster: str | None) -> Iterator[Executor | None]:
    """None stands for this process. Local processes start when they are first needed."""
    if cluster is not None:
        if workers is not None:
            raise InputError("give a number of local workers or a cluster, not both")
        with _dask_executor(cluster) as executor:
            yield executor
    elif (count := usable_cores() if workers is None else whole_number("workers", workers, high=1024)) > 1:
        with _local_executor(count) as executor:
            yield executor
    else:
        yield None


def run_tasks(executor: Executor | None, tasks: dict[int, Task]) -> Iterator[tuple[int, Outcome]]:
    """Each task's index and outcome, as they finish."""
    if executor is None:
        yield from ((index, run_task(task)) for index, task in tasks.items())
        return
    methods = {
        (task.point.method, task.point.feedback): (task.method, task.codec, task.impairment)
        for task in tasks.values()
    }
    remote = not isinstance(executor, ProcessPoolExecutor)
    packed = {
        labels: _pack_method(" ".join(labels).strip(), code, remote) for labels, code in methods.items()
    }
    waiting = iter(tasks.items())
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            with _interrupts_held():
                for index, task in itertools.islice(waiting, _TASKS_IN_FLIGHT - len(running)):
                    code = packed[task.point.method, task.point.feedback]
                    call = partial(_run_packed, replace(task, method="", codec=None, impairment=None), code)
                    running[executor.submit(*opaque_task(call)) if remote else executor.submit(call)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except BrokenExecutor:
        raise StreamblocksError(
            "a worker process died: it may have run out of memory, or a script that starts a sweep may lack "
            'if __name__ == "__main__"'
        ) from None


def _pack_method(label: str, method: object, remote: bool) -> bytes:
    try:
        return pack(method, remote=remote)
    except Exception as error:
        raise InputError(
            f"method {label!r} cannot be sent to the workers ({error}): use one worker, or import the method "
            "from a module"
        ) from None


def _run_packed(task: Task, code: bytes) -> Outcome:
    method, codec, impairment = pickle.loads(code)
    return run_task(replace(task, method=method, codec=codec, impairment=impairment))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started in here inherit a blocked SIGINT, so Ctrl-C reaches only the parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _local_executor(count: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _exit_with_parent, (lifeline,))
    with pool, lifeline, held:  # `held` closes first, so the pool never waits for a long task
        yield pool


def _exit_with_parent(lifeline: Connection) -> None:
    """End this worker once the parent closes the pipe, which also happens when the parent is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    with closing(Cluster(address)) as cluster:
        from distributed import KilledWorker

        try:
            yield cluster.client.get_executor(pure=False)  # Dask reruns the tasks of a worker that it loses
        except (KilledWorker, CancelledError, ModuleNotFoundError) as error:
            cause = " ".join(str(error).split()) or "its scheduler went away"
            raise StreamblocksError(f"the Dask cluster at {address} gave up: {cause}") from None
