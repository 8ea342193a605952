"""The report names causes of late bursts that lie outside the graph. The system's counters are made up."""

import itertools
from types import SimpleNamespace

import pytest

from streamblocks.runtime.supervision import contention
from tests.probes import Counter, Discard, chain

HOST = "this virtual machine's host took 5.0% of the CPU time"
OTHERS = "other programs used 40% of the CPU time"


@pytest.mark.parametrize(
    ("seconds", "steal", "busy", "deadline", "cause"),
    [
        (10, 0.05, 0.5, 1e-9, HOST),
        (10, 0, 0.9, 1e-9, OTHERS),
        (10, 0.05, 0.9, 1e-9, f"{HOST} and {OTHERS}"),
        (10, 0, 0.5, 1e-9, None),  # the run itself keeps the cores busy
        (10, 0.05, 0.9, 1000, None),  # nothing is late
        (0.1, 0.05, 0.9, 1e-9, None),  # too short to tell
    ],
)
def test_a_late_run_says_who_else_had_the_cores(
    monkeypatch, run_graph, seconds, steal, busy, deadline, cause
):
    """The run may use two of three cores, and its own process fills half of those."""
    clock, own, system = (itertools.count(100, seconds) for _ in range(3))

    def cpu_times(percpu):
        now = next(system)
        allowed = SimpleNamespace(user=busy * now, nice=0, system=0, steal=steal * now)
        return [allowed, SimpleNamespace(user=now, nice=0, system=0, steal=now), allowed]

    process = SimpleNamespace(cpu_times=lambda: SimpleNamespace(user=next(own), system=0))
    monkeypatch.setattr(contention, "psutil", SimpleNamespace(cpu_times=cpu_times, Process=lambda _: process))
    monkeypatch.setattr(contention, "monotonic", clock.__next__)
    monkeypatch.setattr(contention, "allowed_cores", lambda: [0, 2])
    report = run_graph(chain(Counter(3), Discard(), deadline=deadline), "inline")
    said = [line for line in str(report).splitlines() if "may be late" in line]
    assert said == ([f"Bursts may be late because {cause}"] if cause else [])
