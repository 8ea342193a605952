"""Small blocks for testing the runtime, and ways to wait for what they do."""

import itertools
import os
import time
from pathlib import Path

import numpy as np
import psutil

from streamblocks import Block, Flowgraph, Frame, Port, Sink, Source

PATIENCE = 60


def wait_until(condition):
    """Polls, for states that send no event. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.01)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def chain(*blocks, **options):
    graph = Flowgraph(**options)
    graph.connect(*blocks)
    return graph


def seqs(sink):
    return [frame.seq for frame in sink.frames]


class Counter(Source):
    """Frame i is `size` copies of i."""

    def __init__(self, count=None, size=1, rate=None):
        self.count, self.size, self.rate = count, size, rate

    def generate(self):
        for seq in itertools.count() if self.count is None else range(self.count):
            yield Frame("number", seq, np.full(self.size, float(seq)))


class Scale(Block):
    stateless = True
    live = ("gain",)

    def __init__(self, gain=2):
        self.gain = gain

    def process(self, frame):
        return frame.replace(data=frame.data * self.gain, metrics={"pid": os.getpid()})


class Slow(Block):
    stateless = True

    def __init__(self, seconds):
        self.seconds = seconds

    def process(self, frame):
        time.sleep(self.seconds)
        return frame


class KeepEvery(Block):
    stateless = True

    def __init__(self, step):
        self.step = step

    def process(self, frame):
        return frame if frame.seq % self.step == 0 else None


class Gate(Block):
    """Stalls until a file exists."""

    def __init__(self, path):
        self.path = Path(path)

    def process(self, frame):
        wait_until(self.path.exists)
        return frame


class StuckAt(Block):
    """Never comes back from one frame."""

    def __init__(self, seq):
        self.seq = seq

    def process(self, frame):
        if frame.seq == self.seq:
            wait_until(lambda: False)
        return frame


class FailAt(Block):
    def __init__(self, seq):
        self.seq = seq

    def process(self, frame):
        if frame.seq == self.seq:
            raise ZeroDivisionError("the cause")
        return frame


class Subtract(Block):
    inputs = (Port("a"), Port("b"))

    def process(self, a, b):
        assert a.seq == b.seq
        return a.replace(data=a.data - b.data)


class Discard(Sink):
    def process_batch(self, batch):
        pass


class Log(Sink):
    """Writes each seq on a line of a file, and "closed" at the end."""

    def __init__(self, path):
        self.path = Path(path)

    def start(self):
        self.file = self.path.open("w", buffering=1)

    def process(self, frame):
        print(frame.seq, file=self.file)

    def close(self):
        print("closed", file=self.file)
        self.file.close()
