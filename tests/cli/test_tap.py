import json

import numpy as np
import pytest
import zmq

from streamblocks import Frame
from streamblocks.blocks import FrameSink
from streamblocks.cli.main import main
from tests.blocks.network import peers
from tests.blocks.network.peers import ANY_PORT, END, address, feeding, message

ipc, peer = peers.ipc, peers.peer

FRAMES = [
    Frame("channel", seq, np.full((1, 4), 10j, np.complex64), 5, {"a": b"\1"}, {"m": 0.5}) for seq in range(2)
]


@pytest.mark.parametrize(
    ("pattern", "arguments"), [("pub-sub", []), ("push-pull", []), ("req-rep", ["--pattern", "req-rep"])]
)
def test_it_prints_every_frame_until_the_end(pattern, arguments, capsys, caplog):
    sink = FrameSink(ANY_PORT, pattern=pattern)
    with feeding(sink, FRAMES):
        assert main(["tap", address(sink), *arguments]) == 0
    lines = [
        f"channel seq={seq} complex64 (1, 4) power=20.0 dB m=0.5 tags={{'a': b'\\x01'}}" for seq in range(2)
    ]
    assert capsys.readouterr().out.splitlines() == [*lines, "end"]
    assert ("other readers lose" in caplog.text) == (pattern == "push-pull")


def test_json_lines_are_strict_json_and_stop_at_the_count(peer, ipc, capsys):
    sender = peer(zmq.PUSH, ipc())
    for each in (message(0, np.zeros(2), tags={b"k": [np.nan, b"\xff"]}), b"junk", message(1, [1])):
        sender.send(each)
    assert main(["tap", ipc(), "--bind", "--json", "--count", "2"]) == 0
    frame, junk = map(json.loads, capsys.readouterr().out.splitlines())
    assert (frame["shape"], frame["power_db"], frame["tags"]) == ([2], None, {"6b": [None, "ff"]})
    assert junk["bytes"] == 4 and "not msgpack" in junk["error"]


def test_a_senders_text_cannot_drive_the_terminal(peer, ipc, capsys):
    sender = peer(zmq.PUSH, ipc())
    sender.send(message(0, [], kind="\x1b[2J\n{seq}", metrics={"\x07": 1}, tags={"a": "x" * 10_000}))
    sender.send(END)
    assert main(["tap", ipc(), "--bind"]) == 0
    line, _ = capsys.readouterr().out.splitlines()
    assert line.isprintable() and line.startswith(r"\x1b[2J\n{seq} seq=0") and len(line) < 400


def test_a_socket_that_sends_nothing_gives_status_2(peer, capsys):
    assert main(["tap", address(peer(zmq.PULL))]) == 2
    assert "does not send by pub-sub or push-pull" in capsys.readouterr().err
