import os
import pickle
import pty
import socket
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import Flowgraph
from streamblocks.block import Idle
from streamblocks.blocks import IqFileSource
from streamblocks.cli.main import main
from streamblocks.errors import InputError
from streamblocks.testing import ArraySink, run_block
from tests.commands import streamblocks

LEVELS = np.random.default_rng(0).integers(256, size=(300, 2, 2)).astype(np.uint8)
SAMPLES = (LEVELS / 128 - 1).view(complex)[..., 0].T


def joined(frames):
    return np.hstack([frame.data for frame in frames])


@pytest.fixture
def pipe():
    """The name of a pipe's reading end, and its other end."""
    reading, writing = os.pipe()
    with open(reading, "rb"), open(writing, "wb", buffering=0) as writer:
        yield f"/dev/fd/{reading}", writer


@given(st.lists(st.integers(0, LEVELS.size), max_size=6))
def test_bytes_may_come_in_any_pieces_and_the_source_never_blocks(cuts):
    reading, writing = os.pipe()
    source = IqFileSource(f"/dev/fd/{reading}", sample_format="cu8", channels=2, frame_samples=50)
    items, frames = source.generate(), []
    for piece in np.split(LEVELS.ravel(), sorted(cuts)):
        os.write(writing, piece.tobytes())
        while not isinstance(item := next(items), Idle):
            frames.append(item)
    os.close(writing)
    assert not list(items)
    os.close(reading)
    np.testing.assert_array_equal(joined(frames), SAMPLES)
    sizes = [frame.data.shape[1] for frame in frames]
    assert [frame.tags["first_sample"] for frame in frames] == np.cumsum([0, *sizes[:-1]]).tolist()
    assert max(sizes) <= 50


def test_fifos_wait_for_their_writers_and_stack_as_antennas(tmp_path, caplog):
    paths = [tmp_path / "a.cu8", tmp_path / "b.cu8"]
    for path in paths:
        os.mkfifo(path)
    items = IqFileSource(paths).generate()
    assert isinstance(next(items), Idle)
    paths[0].write_bytes(LEVELS[:, 0].tobytes() + b"?")
    assert len(next(items).sockets) == 1
    paths[1].write_bytes(LEVELS[:, 1].tobytes() + bytes(20))
    np.testing.assert_array_equal(joined(items), SAMPLES)
    assert "the last 1 bytes" in caplog.text
    assert "b.cu8 is longer" in caplog.text


def test_a_block_in_another_process_reads_the_users_descriptor(run_graph):
    """A socket, as ssh may give, which cannot be opened again by name. It holds less than is sent."""
    ours, theirs = socket.socketpair()

    def send():
        with ours:
            ours.sendall(LEVELS.tobytes() * 1000)

    with theirs:
        source = IqFileSource(f"/dev/fd/{theirs.fileno()}", sample_format="cu8", channels=2)
        graph = Flowgraph()
        graph.connect(source, sink := ArraySink())
        graph.place(source, sink)
        threading.Thread(target=send, daemon=True).start()
        run_graph(graph)
    np.testing.assert_array_equal(joined(sink.frames), np.tile(SAMPLES, 1000))


def test_a_copy_that_cannot_reach_the_user_says_so(pipe):
    source = IqFileSource(pipe[0], sample_format="cu8")
    packed = pickle.dumps(source)
    assert isinstance(next(pickle.loads(packed).generate()), Idle)
    with pytest.raises(InputError, match="on the same host"):
        next(pickle.loads(packed).generate())


def test_a_pipe_that_pauses_ends_after_the_timeout(pipe):
    name, writer = pipe
    writer.write(LEVELS.tobytes())
    frames = run_block(IqFileSource(name, sample_format="cu8", channels=2, timeout=0.01))
    np.testing.assert_array_equal(joined(frames), SAMPLES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "ended before its first sample"),
        (b"RIFF\0\0\0\0WAVE" + bytes(500), "starts like a WAV file"),
        (b"\x93NUMPY" + bytes(500), "starts like an array file"),
    ],
    ids=["empty", "wav", "npy"],
)
def test_what_is_not_bare_samples_is_refused(pipe, content, cause):
    name, writer = pipe
    with writer:
        writer.write(content)
    with pytest.raises(InputError, match=cause):
        run_block(IqFileSource(name, sample_format="cs16"))


def test_refusals_before_the_run(pipe):
    with pytest.raises(InputError, match="set --sample-format"):
        IqFileSource(pipe[0])
    with pytest.raises(InputError, match="only once"):
        IqFileSource([pipe[0]] * 2, sample_format="cu8")
    terminal = pty.openpty()
    with pytest.raises(InputError, match="is a terminal"):
        IqFileSource(f"/dev/fd/{terminal[1]}", sample_format="cu8")
    for descriptor in terminal:
        os.close(descriptor)


@pytest.mark.filterwarnings("always::streamblocks.estimators.EstimateWarning")
def test_the_receiver_takes_from_standard_input_what_it_takes_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("P.npy", np.random.default_rng(0).standard_normal((16, 24)))
    assert (
        main(
            [
                "run",
                "iq_transmitter",
                "--pilots=P.npy",
                "--out=x.cs16",
                "--gain=0.2",
                "--bursts=30",
                "--inline",
            ]
        )
        == 0
    )
    receiver = ["run", "iq_receiver", "--pilots=P.npy", "--method=ls", "--sample-format=cs16", "--vlen=16"]
    assert main([*receiver, "--input", "x.cs16", "--out", "file.npy", "--inline"]) == 0
    with open("x.cs16", "rb") as samples:
        done = streamblocks(*receiver, "--input", "-", "--out", "piped.npy", stdin=samples)
    assert "Read IQ from standard input: complex int16" in done.stdout
    assert len(np.load("piped.npy")) == 30
    np.testing.assert_allclose(np.load("piped.npy"), np.load("file.npy"), atol=1e-5)
