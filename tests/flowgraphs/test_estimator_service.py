import argparse
import contextlib
import json
import re
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq

from streamblocks import InputError
from streamblocks.cli.main import main
from streamblocks.phy import Pilots
from tests.blocks.network import peers
from tests.blocks.network.peers import ANY_PORT, END, TIMEOUT, address, message, read_until_end

ipc, peer = peers.ipc, peers.peer

ROOT = Path(__file__).parents[2]
SERVICE = ROOT / "flowgraphs" / "estimator_service.py"
P = Pilots.gaussian(antennas=32, length=16, seed=1).matrix


@pytest.fixture(autouse=True)
def pilots_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("P.npy", P)


def build(*arguments):
    service, parser = runpy.run_path(str(SERVICE)), argparse.ArgumentParser()
    service["options"](parser)
    sockets = ["--input", ANY_PORT, "--output", ANY_PORT]
    return service["build"](parser.parse_args(["--pilots", "P.npy", *sockets, *arguments]))


@contextlib.contextmanager
def serving(*arguments):
    """The running graph, and its two endpoints."""
    with build(*arguments).start("threads") as graph:
        blocks = graph.report().blocks
        yield graph, blocks["FrameSource"].summary["endpoint"], blocks["FrameSink"].summary["endpoint"]


@contextlib.contextmanager
def service_process(ipc, *arguments):
    command = [sys.executable, SERVICE, "--pilots", "P.npy", "--input", ipc("in"), "--output", ipc("out")]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, *arguments], text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def one_beam(beam, rows=1):
    """Antenna-domain channels (rows, Nt)."""
    return np.outer(np.arange(1, rows + 1), np.exp(2j * np.pi * beam * np.arange(len(P)) / len(P)))


def documented_client():
    client, keys = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/guides/service.md").read_text(), re.DOTALL
    )[:2]
    return client, keys


def run_client(code, *endpoints):
    printed = subprocess.check_output([sys.executable, "-c", code, *endpoints], text=True, timeout=TIMEOUT)
    rows = [line.split() for line in printed.splitlines()]
    assert [int(row[0]) for row in rows] == list(range(20))
    assert max(float(row[-1]) for row in rows) < 1e-3


def test_the_documented_client_gets_all_its_estimates_in_order_with_bad_frames_mixed_in(ipc):
    client, _ = documented_client()
    assert len(client.splitlines()) < 30
    with service_process(ipc, "--sparsity", "2", "--json") as service:
        run_client(client, ipc("in"), ipc("out"))
        printed, logged = service.communicate(timeout=TIMEOUT)
    report = json.loads(printed)
    assert (service.returncode, report["bursts"], report["dropped"]) == (0, 20, 0)
    assert logged.count("bad frame skipped: not msgpack") == 4


def test_the_documented_client_works_with_keys():
    assert main(["keygen", "server"]) == main(["keygen", "clients/radio"]) == 0
    client, keys = documented_client()
    with serving("--sparsity", "2", "--key", "server.key_secret", "--allow", "clients") as (_, *endpoints):
        run_client(client.replace("requests.connect", keys + "requests.connect"), *endpoints)


@pytest.mark.parametrize("workers", ["1", "2"])
def test_any_antenna_count_dtype_and_seq_is_answered_in_order(peer, workers):
    sent = []
    for index in range(60):
        seq = [5, 5, 0, 2**63 - 1, 3][index % 5]
        channel, dtype = one_beam(index, rows=1 + index % 3), ["<c8", ">c8", "<c16", ">c16"][index % 4]
        sent.append((seq, channel, dtype, [0, 2**63 - 1, 7][index % 3], {"n": index, 1: [b"\0", None]}))
    with serving("--sparsity", "2", "--workers", workers) as (graph, requests, replies):
        client = peer(zmq.PUSH, requests)
        for seq, channel, dtype, t_ns, tags in sent:
            client.send(message(seq, (channel @ P).astype(dtype), t_ns=t_ns, tags=tags))
        client.send(END)
        answers = read_until_end(peer(zmq.PULL, replies))
        assert graph.wait(TIMEOUT).bursts == len(sent)
    for (seq, channel, _, t_ns, tags), answer in zip(sent, answers, strict=True):
        assert [answer[key] for key in ("kind", "seq", "t_ns", "tags")] == ["channel", seq, t_ns, tags]
        np.testing.assert_allclose(answer["data"], channel, atol=1e-3)


@pytest.mark.filterwarnings("ignore::streamblocks.estimators.NotSparseWarning")
@pytest.mark.filterwarnings("ignore:some bursts are all zeros")
@pytest.mark.parametrize("method", [["--sparsity", "2"], []], ids=["dc-gpsr", "auto"])
def test_no_frame_ends_the_service(peer, method):
    burst = one_beam(3) @ P
    burst /= np.abs(burst).max()
    types = ["?", "i1", "u1", ">i2", "<u4", "<i8", ">u8", "<f2", ">f4", "<f8", "g", "G"]
    answered = [message(0, (100 * np.abs(burst)).astype(dtype)) for dtype in types]
    answered += [message(0, (burst * scale).astype("<c8")) for scale in (0, 1e-44, 1e-30, 9e11)]
    answered += [message(0, burst * scale) for scale in (0, 1e-322, 1e-170, 9e99)]
    answered += [
        message(0, np.full((2, 16), np.iinfo(np.int64).min)),
        message(0, np.full((2, 16), 6e4, "<f2")),
    ]
    answered += [message(0, burst, metrics={"noise_var": np.nan, "x": 1}, tags={"stream": 1, "é\n": np.inf})]
    refused = [message(0, (burst * 3e38).astype("<c8")), message(0, burst * 1e308), message(0, burst[:0])]
    refused += [message(0, burst[0]), message(-1, burst), message(0, burst, t_ns=2**64 - 1), b""]
    refused += [message(0, np.zeros((2**17 + 1, 16), np.int8))]
    with serving(*method) as (graph, requests, replies):
        client = peer(zmq.PUSH, requests)
        for each in (*answered, *refused, message(1, one_beam(7) @ P), END):
            client.send(each)
        answers = read_until_end(peer(zmq.PULL, replies))
        assert graph.wait(TIMEOUT).blocks["FrameSource"].summary["bad_frames"] == len(refused)
    assert len(answers) == len(answered) + 1
    assert all(np.isfinite(answer["data"]).all() for answer in answers)
    np.testing.assert_allclose(answers[-1]["data"], one_beam(7), atol=1e-2)


def test_it_can_keep_serving_after_an_end_frame(peer):
    with serving("--method", "ls", "--keep-serving") as (graph, requests, replies):
        reader = peer(zmq.PULL, replies)
        for _ in range(2):
            client = peer(zmq.PUSH, requests)
            client.send(END)
            client.send(message(0, one_beam(1) @ P))
            assert b"channel" in reader.recv()
        graph.stop()
        assert read_until_end(reader) == []


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_full_queues_and_no_reader_and_frees_its_endpoints(peer, ipc, stop):
    with service_process(ipc, "--method", "ls", "--json") as service:
        client, request = peer(zmq.PUSH, ipc("in"), immediate=1, sndhwm=1), message(0, one_beam(1) @ P)
        reader = peer(zmq.PULL, ipc("out"))
        client.send(request)
        reader.recv()
        reader.close()
        while client.poll(300, zmq.POLLOUT):
            client.send(request)
        service.send_signal(stop)
        printed, _ = service.communicate(timeout=TIMEOUT)
    assert json.loads(printed)["dropped"] > 0
    with serving("--method", "ls", "--input", ipc("in"), "--output", ipc("out")) as (graph, *_):
        client.close(0)
        graph.stop()


def test_a_port_in_use_gives_status_2_and_one_line(peer, capsys):
    taken = address(peer(zmq.PULL))
    arguments = ["--pilots", "P.npy", "--method", "ls", "--input", ANY_PORT, "--output", taken, "--inline"]
    assert main(["run", "estimator_service", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"cannot bind {taken}: Address already in use" in line


def test_the_graph_is_not_even_built_for_other_hosts_without_keys():
    with pytest.raises(InputError, match="--insecure"):
        build("--output", "tcp://0.0.0.0:5556")
    with pytest.raises(InputError, match="--key and --allow go together"):
        build("--allow", ".")
