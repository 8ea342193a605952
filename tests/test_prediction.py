"""A predicted channel is scored against the channel that it predicts."""

import json

import numpy as np
import pytest

from streamblocks import Block, Flowgraph, InputError, Port
from streamblocks.blocks import ChannelSource, RateEvaluator
from streamblocks.cli.main import main
from streamblocks.experiments import Sweep, run_sweep
from streamblocks.testing import ArraySink

# One path that turns by a tenth of a cycle in each burst. Two bursts apart, its channels differ by +1.4 dB.
TURNING = np.exp(0.2j * np.pi * np.arange(120))[:, None, None, None] * np.exp(-0.4j * np.arange(16))


def test_in_the_downlink(tmp_path, capsys):
    np.save(tmp_path / "H.npy", TURNING)
    line = f"run downlink --channels {tmp_path}/H.npy --band 16 --method auto:predict=2 --inline --json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["median_nmse_db"] < -25


def test_in_a_sweep():
    def sweep(samples):
        setting = {"channels": TURNING, "band": 16, "pilot_lengths": 16, "snr_db": 30, "samples": samples}
        return run_sweep(Sweep(methods="auto:predict=2", **setting), workers=1)

    (point,) = sweep(120).points
    assert point.samples == 118
    assert point.nmse_db < -5  # the first bursts, before the Doppler shift is learned, make up the mean
    with pytest.raises(InputError, match="predicts 2 bursts ahead"):
        sweep(2)


class Oracle(Block):
    """Knows the turn, and loses some bursts."""

    outputs = (Port("out", facts={"horizon": 3}),)

    def process(self, frame):
        return None if frame.seq in (5, 6) else frame.replace(data=frame.data * np.exp(0.6j * np.pi))


@pytest.mark.parametrize("mode", ["inline", "threads"])
def test_a_lost_burst_pairs_no_prediction_with_the_wrong_channel(mode):
    graph, sink, evaluator = Flowgraph(), ArraySink(), RateEvaluator(30, 1)
    graph.connect(
        source := ChannelSource(channels=TURNING[:12], band=16), Oracle(), evaluator.port("estimate")
    )
    graph.connect(source, evaluator.port("truth"))
    graph.connect(evaluator.port("scores"), sink)
    assert graph.run(mode).nmse_db < -100
    assert [frame.seq for frame in sink.frames] == [3, 4, 7, 10, 11]
