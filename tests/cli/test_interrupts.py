"""Signals, sent to the real command."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from tests.commands import COMMAND
from tests.probes import is_gone, wait_until

FLOWGRAPH = """
import sys, time
from streamblocks import Flowgraph, Frame, Source
from tests.probes import Counter, Log, Scale

class Idle(Source):
    def generate(self):
        yield Frame("number", 0, [1])
        time.sleep(3600)

class Stuck(Log):
    def process(self, frame):
        super().process(frame)
        while not self.stopping:
            time.sleep(0.01)
        print("stopping", file=self.file)
        time.sleep(3600)

graph = Flowgraph()
sink = Stuck("log") if "stuck" in sys.argv else Log("log")
graph.connect(Idle() if "idle" in sys.argv else Counter(), Scale(), sink)
while "loop" in sys.argv:
    graph.run()
"""


@pytest.fixture
def running(tmp_path, run_graph):
    """Starts the flowgraph and waits for its first frame. `run_graph` checks that no process is left."""

    def start(*arguments):
        (tmp_path / "graph.py").write_text(FLOWGRAPH)
        process = subprocess.Popen(
            [*COMMAND, "run", "graph.py", *arguments],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        log = tmp_path / "log"
        wait_until(lambda: log.exists() and log.read_text())
        return process, [child.pid for child in psutil.Process(process.pid).children()], log

    return start


@pytest.mark.parametrize(
    ("number", "arguments"),
    [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--inline"]), (signal.SIGINT, ["idle"])],
)
def test_one_signal_drains_and_reports(running, number, arguments):
    process, children, log = running("--json", *arguments)
    os.killpg(process.pid, number)
    output, errors = process.communicate(timeout=60)
    report = json.loads(output)
    assert (process.returncode, errors, report["interrupted"], report["stalled"]) == (130, "", True, None)
    assert log.read_text().split() == [*map(str, range(report["bursts"])), "closed"]
    assert report["bursts"] == next(iter(report["blocks"].values()))["frames"]
    assert all(map(is_gone, children))


@pytest.mark.parametrize("arguments", [[], ["--inline"]])
def test_a_second_signal_stops_at_once(running, arguments):
    process, children, log = running("stuck", *arguments)
    process.send_signal(signal.SIGINT)
    wait_until(lambda: "stopping" in log.read_text())
    time.sleep(0.05)  # any sooner, it counts as an echo of the first
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60) == ("", "streamblocks: interrupted\n")
    assert process.returncode == 130
    assert all(map(is_gone, children))


@pytest.mark.parametrize("arguments", [[], ["stuck"]])
def test_a_killed_parent_leaves_no_process(running, arguments):
    process, children, _ = running(*arguments)
    assert len(children) == 3
    process.kill()
    process.communicate(timeout=60)
    wait_until(lambda: all(map(is_gone, children)))


def test_one_signal_ends_a_file_that_runs_graph_after_graph(running):
    process, _, _ = running("loop", "--inline")
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    assert process.returncode == 130


CTRL_C_AT_AN_IMPORT = """
import os, runpy, signal, sys

def interrupt(event, arguments, module=sys.argv.pop(1)):
    if event == "import" and arguments[0] == module:
        os.kill(os.getpid(), signal.SIGINT)

sys.addaudithook(interrupt)
runpy.run_module("streamblocks", run_name="__main__")
"""


@pytest.mark.parametrize("module", ["numpy", "datetime", "zmq"])  # NumPy's C code imports datetime
def test_ctrl_c_while_the_command_loads_gives_one_line(module):
    command = [COMMAND[0], "-c", CTRL_C_AT_AN_IMPORT, module, "run", "downlink"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (130, "streamblocks: interrupted\n")
