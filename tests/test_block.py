from dataclasses import dataclass

import numpy as np
import pytest

from streamblocks import Batch, Block, Flowgraph, Frame, InputError, Port, Sink, WiringError
from streamblocks.blocks import Awgn
from streamblocks.testing import ArraySink, ArraySource, run_block
from tests.probes import Counter, Scale, seqs


def test_process_needs_no_runtime_and_replace_keeps_the_rest():
    frame = Frame("number", 7, np.ones(2), t_ns=5, tags={"a": 1})
    out = Scale(3).process(frame)
    assert (out.kind, out.seq, out.t_ns, out.tags, out.data.tolist()) == ("number", 7, 5, {"a": 1}, [3, 3])
    assert frame.data.tolist() == [1, 1]


def test_a_block_that_defines_only_process_batch_takes_single_frames():
    class Negate(Block):
        def process_batch(self, batch):
            return batch.replace(data=-batch.data)

    assert Negate().process(Frame("number", 0, np.ones(2))).data.tolist() == [-1, -1]


def test_overriding_process_of_a_vectorised_block_takes_effect():
    class Doubled(Awgn):
        def process(self, frame):
            noisy = super().process(frame)
            return noisy.replace(data=2 * noisy.data)

    batch = Batch("number", [0, 1], np.ones((2, 3)))
    assert [frame.data.tolist() for frame in Doubled(noise_var=0).process_batch(batch)] == [[2, 2, 2]] * 2


def test_a_block_with_neither_method_says_so():
    with pytest.raises(NotImplementedError, match="Block must define process"):
        run_block(Block(), [Frame("number", 0, np.ones(1))])


def test_an_unknown_port_lists_the_real_ones():
    with pytest.raises(WiringError, match="no port 'x'; its ports are in, out"):
        Scale().port("x")


@pytest.mark.parametrize("rate", [0, -1, float("nan"), "fast"])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(InputError, match="rate must be"):
        Counter(rate=rate)


def test_a_mixin_counts_as_defining_either_method():
    class Silence:
        def process(self, frame):
            return frame.replace(data=0 * frame.data)

    class Negate:
        def process_batch(self, batch):
            return batch.replace(data=-batch.data)

    class Silent(Silence, Awgn):
        pass

    class Negated(Negate, Scale):
        pass

    frame = Frame("number", 0, np.ones(1))
    assert run_block(Silent(30), [frame])[0].data.tolist() == [0]
    assert Negated().process(frame).data.tolist() == [-1]


def test_a_frozen_dataclass_runs_and_stops():
    @dataclass(frozen=True)
    class Frozen(Block):
        gain: float

        def process(self, frame):
            self.end_graph()
            return frame.replace(data=self.gain * frame.data)

    graph, sink = Flowgraph(), ArraySink()
    graph.connect(Counter(), Frozen(3), sink)
    graph.start("inline").wait(60)
    assert sink.data.ravel().tolist() == [3 * seq for seq in seqs(sink)] != []


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("start", 2, r"Scale\.start hides the method"),
        ("writes", "out.npy", r"Scale\.writes must be a tuple of paths"),
        ("reads", 0, r"Scale\.reads must be a tuple"),
        ("live", "gain", r"Scale\.live must be a tuple of names"),
        ("inputs", Port("in"), r"Scale\.inputs must be a tuple of ports"),
        ("inputs", (Port("in", None, 4),), r"such as \(4,\)"),
    ],
)
def test_a_slip_in_a_declaration_is_named(name, value, message):
    block = Scale()
    setattr(block, name, value)
    with pytest.raises(WiringError, match=message):
        Flowgraph().connect(Counter(), block)


def test_summary_setting_and_setters_may_rely_on_start(run_graph):
    class Mean(Sink):
        live = ("taps",)
        taps = property(None, lambda self, value: self.history.append(value.conj().imag.sum()))

        def start(self):
            self.history = []

        def process(self, frame):
            if self.history:
                self.end_graph()

        def summary(self):
            return {"mean": sum(self.history) / len(self.history)}

        def setting(self):
            return f"{len(self.history)} change"

    graph = Flowgraph()
    graph.connect(Counter(rate=100), Mean())
    graph.start().set(taps=np.array([1j, 2j]))
    block = graph.wait(60).blocks["Mean"]
    assert (block.summary, block.setting) == ({"mean": -3}, "1 change")


@pytest.mark.parametrize("mode", ["threads", "inline"])
def test_nested_tags_are_copied_when_emitted(run_graph, mode):
    class Reuse(Block):
        def start(self):
            self.info = {}

        def process(self, frame):
            self.info["seq"] = frame.seq
            return frame.replace(tags={"info": self.info})

    graph, sink = Flowgraph(), ArraySink()
    graph.connect(ArraySource(np.zeros(50)), Reuse(), sink)
    run_graph(graph, mode)
    assert [frame.tags["info"]["seq"] for frame in sink.frames] == list(range(50))
