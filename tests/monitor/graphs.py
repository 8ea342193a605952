"""Small graphs to watch, and a client that reads the page's stream as the page does."""

import contextlib
import http.client
import itertools
import json
import time

import numpy as np

from streamblocks import Block, Flowgraph, Frame, Port, Sink, Source
from streamblocks.blocks import (
    Awgn,
    BeamspaceTransform,
    ChannelSource,
    Estimator,
    PilotTransmitter,
    RateEvaluator,
)
from streamblocks.phy import Pilots

PATIENCE = 60
MARKUP = "<img src=x onerror=alert(1)> $$x$$ @y"


class Repeat(Source):
    """Declares no kind, as a user's block need not."""

    def __init__(self, data=(1.0,), kind="ticks", rate=200, **fields):
        self.frame, self.rate = Frame(kind, 0, np.asarray(data), **fields), rate

    def generate(self):
        return (self.frame.replace(seq=seq) for seq in itertools.count())


class Discard(Sink):
    def process(self, frame):
        pass


class Knobs(Block):
    live = ("gain", "on", "label", "taps", "matrix", "fail")
    gain, on, label, taps, matrix, fail = 1.0, True, "a", (1, 2), np.eye(2), False

    def process(self, frame):
        if self.fail:
            raise RuntimeError(f"told to {self.label}")
        return frame

    def setting(self):
        return f"label {self.label}"

    def summary(self):
        return {self.label: self.label, "gain": repr(self.gain), "nan": float("nan")}


class Compare(Sink):
    inputs = (Port("truth"), Port("estimate"))

    def process(self, truth, estimate):
        pass


def chain(*blocks):
    graph = Flowgraph()
    graph.connect(*blocks)
    return graph


def link(*names, rx_antennas=1, scored=True, replicas=1, array=None):
    """As many pilots as antennas, orthogonal, so that least squares has an NMSE of exactly 1 / SNR."""
    pilots = Pilots(np.eye(32), array=array)
    source = ChannelSource(32, seed=1, rx_antennas=rx_antennas, keep_beams=0, rate=200, array=array)
    beamspace = BeamspaceTransform()
    graph = chain(source, PilotTransmitter(pilots), Awgn(snr_db=30, seed=2), beamspace)
    for name in names or ("ls",):
        estimator, evaluator = Estimator(pilots, "ls"), RateEvaluator(30, 32, 64)
        estimator.name = name
        if scored:
            graph.connect(beamspace, estimator, evaluator.port("estimate"))
            graph.connect(source, evaluator.port("truth"))
        else:
            graph.connect(beamspace, estimator, BeamspaceTransform(inverse=True), Discard())
        graph.place(estimator, replicas=replicas)
    return graph


@contextlib.contextmanager
def shown(monitor, graph, mode="inline"):
    run = graph.start(mode)._run
    monitor.show(run)
    try:
        yield run
    finally:
        graph.stop()
        assert run.over.wait(PATIENCE)


def request(monitor, method="GET", path="/", body=None, **headers):
    """The status, the text and the headers of the reply."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", monitor.port, PATIENCE)) as connection:
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        reply = connection.getresponse()
        return reply.status, reply.read().decode(), reply.headers


def change(monitor, block, parameter, value, **headers):
    body = json.dumps({"block": block, "parameter": parameter, "value": value})
    return request(monitor, "POST", "/set", body, **{"Content_Type": "application/json"} | headers)[:2]


class Page(contextlib.AbstractContextManager):
    def __init__(self, monitor):
        connection = http.client.HTTPConnection("127.0.0.1", monitor.port, PATIENCE)
        connection.request("GET", "/readings")
        self.stream = connection.getresponse()

    def until(self, wanted):
        deadline, reading = time.monotonic() + PATIENCE, None
        for line in self.stream:
            if line.startswith(b"data: "):
                reading = json.loads(line[6:], parse_constant=_not_json)
                if wanted(reading):
                    return reading
                if time.monotonic() > deadline:
                    break
        raise AssertionError(f"the last reading was {reading}")

    def __exit__(self, *_):
        self.stream.close()


def _not_json(word):
    raise AssertionError(f"a browser cannot parse {word}")


def wideband_link():
    pilots = Pilots.draw("gaussian", 16, 64, 1, band=16)
    source, evaluator, graph = ChannelSource(16, band=16, rate=20), RateEvaluator(30, 64), Flowgraph()
    blocks = PilotTransmitter(pilots), Awgn(30), BeamspaceTransform(), Estimator(pilots)
    graph.connect(source, *blocks, evaluator.port("estimate"))
    graph.connect(source, evaluator.port("truth"))
    return graph
