"""The pytest fixture. pytest finds it through an entry point, so a test only has to name it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

import psutil
import pytest

from streamblocks.flowgraph import Flowgraph, Mode
from streamblocks.runtime.reporting.report import Report

_EXIT_SECONDS = 2


@pytest.fixture
def run_graph() -> Iterator[Callable[..., Report]]:
    """`run_graph(graph, mode="processes", timeout=60)` gives the report, or fails the test on a hang.

    The test also fails if it leaves a process behind, such as one of a graph that was never stopped.
    """
    before = set(psutil.Process().children(recursive=True))

    def run(graph: Flowgraph, mode: Mode = "processes", timeout: float = 60) -> Report:
        graph._launch(mode, lend_thread=False)
        try:
            return graph.wait(timeout)
        except TimeoutError:
            so_far = graph.report()
            graph._abort()
        pytest.fail(f"the flowgraph did not end within {timeout:g} s:\n{so_far}", pytrace=False)

    yield run
    new = set(psutil.Process().children(recursive=True)) - before
    leaked = [each for each in new if _is_running(each)]
    descriptions = [f"{each.pid} {each.name()}" for each in leaked]
    for process in leaked:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(leaked, _EXIT_SECONDS)
    if leaked:
        pytest.fail(f"the test leaked processes: {', '.join(descriptions)}", pytrace=False)


def _is_running(process: psutil.Process) -> bool:
    """multiprocessing's resource tracker is meant to live as long as the interpreter."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE and "resource_tracker" not in " ".join(
            process.cmdline()
        )
    except psutil.NoSuchProcess:
        return False
