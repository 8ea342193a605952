"""Failures and odd surroundings, with real processes."""

import os
import signal
import sys
import tempfile
import threading
import time

import pytest
import zmq

from streamblocks import Block, BlockError, Frame, InputError, Source, StreamblocksError
from streamblocks.blocks import PilotTransmitter
from streamblocks.phy import Pilots
from streamblocks.testing import ArraySink
from tests.probes import Counter, Discard, FailAt, Gate, Log, Scale, chain, is_gone, seqs, wait_until


def pids(graph):
    return [pid for block in graph.report().blocks.values() for pid in block.pids]


@pytest.mark.parametrize("mode", ["processes", "threads", "inline"])
def test_an_exception_names_the_block_and_the_cause_and_files_are_closed(run_graph, mode, tmp_path):
    with pytest.raises(BlockError, match="block FailAt failed: ZeroDivisionError: the cause") as failure:
        run_graph(chain(Counter(), FailAt(3), Log(tmp_path / "log")), mode)
    assert 'raise ZeroDivisionError("the cause")' in failure.value.traceback
    assert (tmp_path / "log").read_text().endswith("closed\n")


def test_inline_runs_in_the_calling_thread_and_keeps_the_original_exception():
    class Where(Block):
        def process(self, frame):
            raise KeyError(threading.get_ident())

    with pytest.raises(BlockError) as failure:
        chain(Counter(), Where(), Discard()).run("inline")
    assert failure.value.__cause__.args == (threading.get_ident(),)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_process_is_named_even_while_another_block_is_stuck(run_graph, tmp_path, number):
    graph = chain(Counter(), Scale(), Gate(tmp_path / "never"), Discard()).start()
    os.kill(graph.report().blocks["Scale"].pids[0], number)
    with pytest.raises(BlockError, match=f"block Scale failed: its process was killed by {number.name}"):
        graph.wait(30)
    assert all(map(is_gone, pids(graph)))


@pytest.mark.parametrize(
    ("method", "action", "cause"),
    [
        ("start", lambda: 1 / 0, "ZeroDivisionError"),
        ("finish", lambda: 1 / 0, "ZeroDivisionError"),
        ("close", lambda: 1 / 0, "ZeroDivisionError"),
        ("summary", lambda: 1 / 0, "ZeroDivisionError"),
        ("process", lambda: sys.exit(3), "SystemExit: 3"),
        ("process", lambda: [1, 2], "must give frames, not int"),
        ("process", lambda: 1.5, r"not float: use frame\.replace"),
        ("process", lambda: Frame("text", 0, ["a"]), "must hold numbers"),
        ("process", lambda: Frame("number", 0, [1], tags={"x": object()}), "object is not a plain value"),
    ],
)
def test_any_method_may_fail(run_graph, method, action, cause):
    faulty = type("Faulty", (Scale,), {method: lambda self, *frames: action()})()
    with pytest.raises(BlockError, match=f"Faulty.*{cause}"):
        run_graph(chain(Counter(5), faulty, Discard()), "threads")


def test_a_process_that_exits_while_starting(run_graph):
    class Quit(Scale):
        def start(self):
            os._exit(0)

    with pytest.raises(BlockError, match="Quit failed: its process exited with status 0"):
        run_graph(chain(Counter(5), Quit(), Discard()))


def test_a_frame_that_does_not_fit_its_port_is_bad_input(run_graph):
    graph = chain(Counter(5), PilotTransmitter(Pilots.gaussian(8, 4, seed=0)), Discard())
    with pytest.raises(InputError, match=r"PilotTransmitter: port 'in' takes channel .* frame 0 is number"):
        run_graph(graph, "threads")


def test_stop_drains_everything_that_left_the_source(run_graph):
    sink = ArraySink()
    with chain(Counter(), Scale(), sink) as graph:
        wait_until(lambda: graph.report().bursts)
    report = graph.wait()
    assert seqs(sink) == list(range(report.blocks["Counter"].frames))
    assert report.stalled is None


def test_stop_breaks_into_a_source_that_is_blocked(run_graph):
    class Blocked(Source):
        def generate(self):
            yield Frame("number", 0, [1])
            time.sleep(3600)

    with chain(Blocked(), Discard()) as graph:
        wait_until(lambda: graph.report().bursts)
    assert graph.wait().stalled is None


def test_stop_gives_up_on_a_stalled_block_and_says_so(run_graph, tmp_path):
    graph = chain(Counter(), Gate(tmp_path / "never"), Discard()).start()
    wait_until(lambda: graph.report().blocks["Counter"].frames)
    with pytest.raises(TimeoutError):
        graph.wait(0.01)
    graph.stop(patience=1.5)
    report = graph.wait(30)
    assert "Gate" in report.stalled
    assert "stalled" in str(report)


def test_stop_waits_for_a_block_that_is_finishing(run_graph):
    class SlowToFinish(Discard):
        finished = False

        def finish(self):
            time.sleep(3)
            self.finished = True

    graph = chain(Counter(rate=100), sink := SlowToFinish()).start("threads")
    graph.stop(patience=2)
    assert graph.wait(60).stalled is None
    assert sink.finished


def test_an_exception_in_the_with_body_ends_the_processes(run_graph):
    with pytest.raises(KeyError), chain(Counter(), Discard()) as graph:
        raise KeyError
    assert all(map(is_gone, pids(graph)))


def test_graphs_run_at_once_and_twice_beside_a_live_context(run_graph):
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.bind("tcp://127.0.0.1:*")
        sinks = [ArraySink(), ArraySink()]
        graphs = [chain(Counter(100 + index), sink) for index, sink in enumerate(sinks)]
        for _ in range(2):
            for graph in graphs:
                graph.start()
            assert [graph.wait(60).bursts for graph in graphs] == [100, 101]
            assert [len(sink.frames) for sink in sinks] == [100, 101]


def test_a_running_graph_cannot_start_again():
    with chain(Counter(rate=10), Discard()).start("threads") as graph:
        with pytest.raises(StreamblocksError, match="already running"):
            graph.run()
        wait_until(lambda: graph.report().bursts > 3)


@pytest.mark.parametrize("name", ["x" * 200, "with space*"])
def test_any_tmpdir_and_any_block_name(run_graph, tmp_path, monkeypatch, name):
    (directory := tmp_path / name).mkdir()
    monkeypatch.setenv("TMPDIR", str(directory))
    monkeypatch.setattr(tempfile, "tempdir", None)
    sink = Discard()
    sink.name = "\x1b[31m/\u00e9" + "n" * 300
    report = run_graph(chain(Counter(10), sink))
    assert report.blocks[sink.name].frames == 10
    assert "\x1b" not in str(report)
    assert not list(directory.iterdir())


def test_socket_files_are_gone_once_frames_flow(run_graph):
    graph = chain(Counter(rate=100), Discard())
    with graph:
        assert not os.path.exists(graph._run.pool._directory)


def test_loopback_tcp_where_there_is_no_ipc(run_graph, monkeypatch):
    monkeypatch.setattr(zmq, "has", lambda feature: False)
    assert run_graph(chain(Counter(500), Scale(), Discard()), "threads").bursts == 500


def test_a_block_from_a_module_that_cannot_be_imported(run_graph, tmp_path, monkeypatch):
    """As in a notebook, or a file loaded by its path."""
    (tmp_path / "hidden_blocks.py").write_text(
        "from streamblocks import Block\n"
        "def shift(x): return x + 7\n"
        "class Shift(Block):\n"
        "    def process(self, frame): return frame.replace(data=shift(frame.data))\n"
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        import hidden_blocks
    sink = ArraySink()
    run_graph(chain(Counter(2), hidden_blocks.Shift(), sink))
    assert sink.data.ravel().tolist() == [7, 8]


def test_a_blocks_own_socket_timeout_is_a_failure_on_a_paced_stream_too(run_graph):
    class TimesOut(Block):
        def process_batch(self, batch):
            if 5 in batch.seq:
                raise zmq.Again
            return batch

    with pytest.raises(BlockError, match="TimesOut failed: Again"):
        run_graph(chain(Counter(10, rate=50), TimesOut(), Discard()), "threads")
