"""The arrays travel with the stream, and pilots follow their cycle."""

import numpy as np
import pytest

from streamblocks import Block, Flowgraph, Frame, Port, WiringError
from streamblocks.blocks import BeamspaceTransform, Estimator, PilotTransmitter, RateEvaluator
from streamblocks.blocks.median import MedianDb
from streamblocks.phy import AntennaArray, Pilots, nmse_db
from streamblocks.testing import ArraySink, ArraySource, run_block
from tests.phy.air.link import gaussian

RNG = np.random.default_rng(0)
GAINS = np.exp(0.5 * gaussian(RNG, 32))
PANEL = AntennaArray.parse("4x8").with_gains(GAINS)
P = gaussian(RNG, 32, 20)
# Two beams of a 4 x 8 panel, in one beam of a 2 x 2 panel.
BEAMS = np.zeros((12, 2, 2, 4, 8), complex)
BEAMS[:, 1, 0, [1, 3], [2, 7]] = gaussian(RNG, 12, 2)
H = np.fft.fft2(np.fft.ifft2(BEAMS), axes=(1, 2)).reshape(12, 4, 32) * GAINS


class OwnPorts(Block):
    def resolve_outputs(self, inputs):
        return (Port("out", inputs["in"].kind, inputs["in"].shape),)

    def process(self, frame):
        return frame


@pytest.mark.parametrize("truth_in_beams", [False, True])
def test_blocks_that_are_told_no_array_follow_the_stream(truth_in_beams):
    graph, source, sink = Flowgraph(), ArraySource(H, "channel"), ArraySink()
    estimator, evaluator = Estimator(Pilots(P, array=PANEL), "ls"), RateEvaluator(30, 20)
    graph.connect(source, PilotTransmitter(P), BeamspaceTransform(rx_array="2x2"), estimator)
    graph.connect(estimator, OwnPorts(), BeamspaceTransform(inverse=True), sink)
    graph.connect(estimator, evaluator.port("estimate"))
    between = [BeamspaceTransform(array=PANEL, rx_array="2x2")] * truth_in_beams
    graph.connect(source, *between, evaluator.port("truth"))
    report = graph.run("inline")
    expected = H @ P @ np.linalg.pinv(GAINS[:, None] * P) * GAINS
    np.testing.assert_allclose(sink.data, expected, atol=1e-6)
    assert report.nmse_db == pytest.approx(nmse_db(expected, H), abs=1e-4)


def test_conflicting_bases_are_refused():
    def refusal(*after, truth=()):
        graph, source, evaluator = Flowgraph(), ArraySource(H, "channel"), RateEvaluator(30, 20)
        chain = PilotTransmitter(P), BeamspaceTransform(), Estimator(Pilots(P, array="4x8"), "ls")
        graph.connect(source, *chain, *after, evaluator.port("estimate"))
        graph.connect(source, *truth, evaluator.port("truth"))
        with pytest.raises(WiringError) as raised:
            graph.run("inline")
        return str(raised.value)

    assert "array 8x4, but its input is in the beams of 4x8" in refusal(
        BeamspaceTransform(inverse=True, array="8x4")
    )
    assert "rx_array 2x2, but its input is in the beams of linear" in refusal(
        BeamspaceTransform(inverse=True, rx_array="2x2")
    )
    assert "array 4x8, but a truth in those of linear" in refusal(truth=[BeamspaceTransform()])


def test_a_burst_meets_the_pilots_of_its_seq_when_others_are_lost():
    cycle, kept = gaussian(np.random.default_rng(1), 3, 32, 32), [1, 2, 5, 9, 10]
    received = run_block(PilotTransmitter(cycle), [Frame("channel", seq, H[seq, :1]) for seq in kept])
    np.testing.assert_allclose([each.data for each in received], [H[n, :1] @ cycle[n % 3] for n in kept])
    found = run_block(Estimator(cycle, "ls"), run_block(BeamspaceTransform(), received))
    np.testing.assert_allclose([each.data for each in found], np.fft.fft(H[kept, :1]) / 32**0.5, atol=1e-6)


@pytest.mark.parametrize("at_once", [1, 7])
def test_the_median_survives_zeros_and_nan(at_once):
    ratios, median = np.r_[0, np.nan, np.inf, 0, 10 ** np.linspace(-5, 0, 17)], MedianDb()
    for part in ratios.reshape(-1, at_once):
        median.add(part)
    assert median.value() == -25
