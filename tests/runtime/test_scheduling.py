"""Cores, busy polling and real-time priority, and the limits of a container."""

import json
import os
import subprocess
import sys

import psutil
import pytest

from streamblocks import Flowgraph, InputError, _machine
from streamblocks.cli.main import main
from streamblocks.formats.arrays.limits import check_fits_memory
from tests.commands import COMMAND
from tests.probes import Counter, Discard, Scale, chain, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


class Where(Scale):
    def summary(self):
        return {"cores": sorted(os.sched_getaffinity(0)), "policy": os.sched_getscheduler(0)}

    def process(self, frame):
        self.seen = Where.summary(self)
        self.summary = lambda: self.seen
        return frame


def test_a_placement_is_pinned_with_all_its_threads_and_spins_without_sleeping(run_graph):
    core = max(os.sched_getaffinity(0))
    graph = chain(Counter(rate=0.001), scale := Scale(), Discard())
    graph.place(scale, cores=core, busy_poll=True)
    with graph:
        process = psutil.Process(graph.report().blocks["Scale"].pids[0])
        assert {frozenset(os.sched_getaffinity(thread.id)) for thread in process.threads()} == {
            frozenset([core])
        }
        before = sum(process.cpu_times()[:2])
        wait_until(lambda: sum(process.cpu_times()[:2]) > before + 0.4)
    assert graph.wait().bursts == 1


def test_inline_gives_the_users_thread_back_as_it_was(tmp_path, capsys):
    before = os.sched_getaffinity(0), os.sched_getscheduler(0)
    script = tmp_path / "where.py"
    script.write_text(
        "from tests.runtime.test_scheduling import *\ngraph = chain(Counter(3), Where(), Discard())"
    )
    core = min(before[0])
    assert main(["run", str(script), "--inline", "--json", "--cores", str(core), "--realtime-priority"]) == 0
    printed, errors = capsys.readouterr()
    seen = json.loads(printed)["blocks"]["Where"]["summary"]
    assert seen["cores"] == [core]
    assert (seen["policy"] == os.SCHED_FIFO) != ("refuses real-time priority" in errors)
    assert (os.sched_getaffinity(0), os.sched_getscheduler(0)) == before


def test_a_refused_priority_is_one_line_and_the_run_goes_on():
    options = [
        "run",
        "downlink",
        "--bursts",
        "20",
        "--fuse",
        "--method",
        "ls",
        "--realtime-priority",
        "--json",
    ]
    unprivileged = ["setpriv", "--bounding-set", "-sys_nice"] * (os.geteuid() == 0)
    done = subprocess.run(
        ["prlimit", "--rtprio=0", *unprivileged, *COMMAND, *options], capture_output=True, text=True
    )
    assert json.loads(done.stdout)["bursts"] == 20
    assert ["refuses real-time priority" in line for line in done.stderr.splitlines()] == [True]


def test_cores_that_are_not_ours_are_refused(capsys):
    with pytest.raises(InputError, match="core 100000 is not among this process's"):
        Flowgraph().place(Scale(), cores=[100_000])
    assert main(["run", "downlink", "--cores", "0-1"]) == 2
    assert "such as 2,3" in capsys.readouterr().err


@pytest.mark.parametrize("start", [["-m", "streamblocks", "run"], []])
def test_a_file_keeps_an_option_of_its_own_that_a_later_release_has_too(tmp_path, start):
    (tmp_path / "own.py").write_text(
        "from streamblocks.cli import launch\nfrom tests.probes import *\n"
        "launch(lambda args: chain(Counter(args.cores), Discard()), lambda p: p.add_argument('--cores', type=int))"
    )
    command = [sys.executable, *start, tmp_path / "own.py", "--cores", "700", "--inline", "--json"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)})
    assert json.loads(printed)["bursts"] == 700


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/pod/box",
            {"pod/cpu.max": "50000 100000", "pod/box/cpu.max": "max 100000", "pod/memory.max": "4096"},
        ),
        ("0::/seen/from/outside", {"cpu.max": "90000 100000", "memory.max": "4096"}),
        (
            "4:memory:/box\n1:cpu,cpuacct:/box",
            {
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/box/cpu.cfs_quota_us": "100000",
                "cpu/box/cpu.cfs_period_us": "100000",
                "memory/box/memory.limit_in_bytes": "4096",
            },
        ),
    ],
)
def test_a_containers_limits_are_honoured(tmp_path, monkeypatch, own, files):
    monkeypatch.setattr(_machine, "allowed_cores", lambda: list(range(8)))
    monkeypatch.setattr(_machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(_machine, "_OWN_GROUPS", tmp_path / "own")
    assert (_machine.usable_cores(), _machine.usable_memory()) == (8, psutil.virtual_memory().total)
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (_machine.usable_cores(), _machine.usable_memory()) == (1, 4096)
    with pytest.raises(InputError, match="memory"):
        check_fits_memory((1000,), 8)


def test_a_blocks_blas_has_one_thread(run_graph):
    class Threads(Discard):
        def summary(self):
            from threadpoolctl import threadpool_info

            return {
                "threads": [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
            }

    from threadpoolctl import threadpool_limits

    with threadpool_limits(2):
        assert set(
            run_graph(chain(Counter(1), Threads()), "threads").blocks["Threads"].summary["threads"]
        ) == {1}
