import threading

import pytest

from streamblocks import Block, Flowgraph, InputError, WiringError
from streamblocks.blocks import (
    Awgn,
    BeamspaceTransform,
    ChannelSource,
    DcGpsrEstimator,
    Estimator,
    PilotTransmitter,
    RateEvaluator,
)
from streamblocks.phy import Pilots
from tests.probes import Counter, Discard, FailAt, Scale, Subtract

PILOTS = Pilots.gaussian(32, 16, seed=1)


@pytest.fixture(autouse=True)
def no_process_may_start(monkeypatch):
    monkeypatch.setattr("subprocess.Popen", lambda *args, **options: pytest.fail("a process started"))


def chain(*blocks):
    graph = Flowgraph()
    graph.connect(*blocks)
    return graph


def refused(graph, message):
    with pytest.raises(WiringError, match=message):
        graph.run()


def test_a_wrong_kind_names_both_ends_even_through_a_plain_block():
    graph = chain(ChannelSource(32), Scale(), DcGpsrEstimator(PILOTS), Discard())
    refused(graph, r"Scale\.out gives channel, but DcGpsrEstimator\.in takes beamspace_received")


def test_mismatched_antennas():
    graph = chain(ChannelSource(64), PilotTransmitter(PILOTS), Discard())
    refused(graph, r"ChannelSource\.out gives channel \(1, 64\), but PilotTransmitter\.in takes .*32")


def test_a_mismatched_pilot_length_is_seen_through_noise_and_the_transform():
    estimator = DcGpsrEstimator(Pilots.gaussian(32, 8, seed=1))
    graph = chain(
        ChannelSource(32), PilotTransmitter(PILOTS), Awgn(30), BeamspaceTransform(), estimator, Discard()
    )
    refused(graph, r"BeamspaceTransform\.out gives .*\(1, 16\), but DcGpsrEstimator\.in takes .*\(1, 8\)")


def test_named_sizes_must_agree_across_a_join():
    evaluator = RateEvaluator(30, 16)
    graph = chain(ChannelSource(32), evaluator.port("estimate"))
    graph.connect(ChannelSource(32, rx_antennas=2), evaluator.port("truth"))
    refused(graph, r"ChannelSource_2\.out gives channel \(2, 32\), but RateEvaluator\.truth")


def test_open_ports():
    refused(chain(Counter(1), Scale()), r"output Scale\.out is not connected")
    refused(chain(Counter(1), Subtract().port("a"), Discard()), r"input Subtract\.b is not connected")
    refused(Flowgraph(), "empty")


def test_a_cycle():
    subtract = Subtract()
    graph = chain(Counter(1), subtract.port("a"), Scale(), subtract.port("b"))
    refused(graph, "cycle: Subtract -> Scale -> Subtract")


def test_an_input_fed_twice():
    sink = Discard()
    graph = chain(Counter(1), sink)
    graph.connect(Counter(1), sink)
    refused(graph, r"Discard\.in is fed twice: by Counter\.out and by Counter_2\.out")


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ((Counter(1), Scale), r"write Scale\(\)"),
        ((Counter(1), 3), "not int"),
        ((Counter(1), Subtract()), "inputs a, b"),
        ((Discard(), Scale()), "Discard has no output"),
        ((Scale(), Counter(1)), "Counter has no input"),
        ((Counter(1),), "at least two"),
    ],
)
def test_connect_refuses_at_once(blocks, message):
    with pytest.raises(WiringError, match=message):
        chain(*blocks)


def test_a_stateful_block_is_not_replicated():
    stateful = FailAt(9)
    graph = chain(Counter(1), stateful, Discard())
    graph.place(stateful, replicas=2)
    refused(graph, "FailAt cannot run as replicas")
    assert not Estimator(PILOTS, "auto").stateless
    assert Estimator(PILOTS, "auto", memory=False).stateless


def test_bad_placements():
    scale = Scale()
    graph = chain(Counter(1), scale, Discard())
    with pytest.raises(InputError, match="replicas must be at least 1"):
        graph.place(scale, replicas=0)
    graph.place(scale)
    graph.place(scale)
    refused(graph, "Scale is placed 2 times")
    graph = chain(Counter(1), Discard())
    graph.place(scale)
    refused(graph, "Scale is placed but not connected")


def test_a_block_that_cannot_be_sent_is_named():
    scale = Scale(threading.Lock())
    refused(chain(Counter(1), scale, Discard()), "Scale cannot be sent to its process")


def test_one_block_may_not_write_over_anothers_file(tmp_path):
    source, sink = Counter(1), Discard()
    (tmp_path / "in").touch()
    (tmp_path / "link").symlink_to(tmp_path / "in")
    source.reads, sink.writes = (tmp_path / "in",), (tmp_path / "link",)
    refused(chain(source, sink), "Discard would write over .*link|Discard would write over .*in")


def test_a_block_without_inputs_must_be_a_source():
    odd = Block()
    odd.inputs = ()
    refused(chain(odd, Discard()), "must be a Source")
