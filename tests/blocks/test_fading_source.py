import numpy as np
import pytest

from streamblocks import Flowgraph, InputError
from streamblocks.blocks import Awgn, BeamspaceTransform, Estimator, FadingChannelSource, PilotTransmitter
from streamblocks.errors import WiringError
from streamblocks.phy import Pilots, channel_to_beamspace, nmse_db
from streamblocks.phy.channels.fading import FadingChannel
from streamblocks.testing import ArraySink, run_block


def test_emits_the_fading_channel_again_at_each_run():
    source = FadingChannelSource(16, 2, 70, 5, rx_antennas=3, doppler=0.2)
    expected = FadingChannel(16, 2, 5, rx_antennas=3, doppler=0.2).advance(70)
    for _ in range(2):
        frames = run_block(source)
        assert [(frame.kind, frame.seq) for frame in frames] == [("channel", seq) for seq in range(70)]
        assert frames[0].data.dtype == np.complex64
        np.testing.assert_allclose([frame.data for frame in frames], expected, atol=1e-5)


@pytest.mark.parametrize("count", [0, None])
def test_may_never_end(count):
    assert len(run_block(FadingChannelSource(4, count=count), limit=200)) == 200


@pytest.mark.parametrize(("name", "value"), [("count", -1), ("rate", 0), ("dtype", float), ("doppler", -1)])
def test_bad_arguments_are_named(name, value):
    with pytest.raises(InputError, match=name):
        FadingChannelSource(**{name: value})


def downlink(**options):
    pilots, graph, sink = Pilots.gaussian(64, 16, seed=1), Flowgraph(), ArraySink()
    estimator = Estimator(pilots, "auto", **options)
    source, noise = FadingChannelSource(64, 2, 120, seed=2), Awgn(snr_db=30, seed=3)
    graph.connect(source, PilotTransmitter(pilots), noise, BeamspaceTransform(), estimator, sink)
    return graph, estimator, sink


def test_an_estimator_with_memory_gives_the_same_stream_inline_and_in_processes(run_graph):
    graph, _, sink = downlink()
    run_graph(graph, mode="inline", timeout=300)
    inline = sink.data.copy()
    assert nmse_db(inline, channel_to_beamspace(FadingChannel(64, 2, 2).advance(120))) < -35
    run_graph(graph, mode="processes")
    np.testing.assert_allclose(sink.data, inline, atol=1e-3)


def test_an_estimator_with_memory_is_not_replicated(run_graph):
    graph, estimator, _ = downlink()
    with pytest.raises(WiringError, match="replica"):
        graph.place(estimator, replicas=2)
        run_graph(graph, mode="threads")
    graph, estimator, sink = downlink(memory=False)
    graph.place(estimator, replicas=2)
    run_graph(graph, mode="threads", timeout=300)
    assert len(sink.frames) == 120
