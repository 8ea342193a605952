import os
import subprocess
from types import SimpleNamespace

import pytest

from streamblocks.runtime.supervision import affinity


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_neighbours_share_a_core_until_one_fills_up(monkeypatch):
    cores = sorted(os.sched_getaffinity(0))
    clock, idle = [0.0], [SimpleNamespace(idle=0.0) for _ in range(max(cores) + 1)]
    monkeypatch.setattr(affinity, "monotonic", lambda: clock[0])
    monkeypatch.setattr(affinity.psutil, "cpu_times", lambda percpu: idle)
    processes = [subprocess.Popen(["cat"], stdin=subprocess.PIPE) for _ in range(2 * len(cores))]

    def after_a_second(idle_seconds):
        clock[0] += 1
        for core in idle:
            core.idle += idle_seconds
        holder.release_if_crowded()
        return [sorted(os.sched_getaffinity(process.pid)) for process in processes]

    try:
        holder = affinity.Affinity([process.pid for process in processes])
        assert after_a_second(0.5) == [[core] for core in cores for _ in range(2)]
        assert after_a_second(0.01) == [cores] * len(processes)
    finally:
        for process in processes:
            process.communicate()
