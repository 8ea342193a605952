import numpy as np
import pytest

from streamblocks import Flowgraph, Frame, WiringError
from streamblocks.blocks import BeamspaceTransform, BurstFramer, BurstSource, BurstSynchroniser, Estimator
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout
from streamblocks.testing import run_block
from tests.monitor.graphs import Discard
from tests.phy.air import link

PILOTS = Pilots(3 * link.gaussian(np.random.default_rng(0), 8, 128))
SYNC_GAIN = np.linalg.norm(PILOTS.matrix) / np.sqrt(128)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def iq_frames(samples, size, tags=(), first=0):
    for seq, start in enumerate(range(0, samples.shape[1], size)):
        own = [tag for tag in tags if first + start <= tag["offset"] < first + start + size]
        yield Frame(
            "iq", seq, samples[:, start : start + size], tags={"first_sample": first + start, "stream": own}
        )


def stream_of(rng, bursts):
    pilots = link.gaussian(rng, bursts, 1, 128)
    return pilots, link.impaired(rng, link.stream(link.blocks(rng, pilots, np.ones((bursts, 1)))), lead=50)


def test_the_antennas_send_the_published_layout(rng):
    first, second = run_block(BurstSource(PILOTS, count=2))
    expected = link.blocks(rng, PILOTS.matrix[None], SYNC_GAIN * np.eye(1, 8), data=0)[0]
    np.testing.assert_allclose(first.data, expected, atol=1e-5)
    assert second.tags == {"first_sample": 600, "stream": [{"offset": 600, "key": "burst", "value": 190}]}


def test_the_framer_applies_channel_offset_and_noise(rng):
    channels = link.gaussian(rng, 20, 2, 8)
    frames = [Frame("channel", seq, channel) for seq, channel in enumerate(channels)]
    received = channels @ PILOTS.matrix
    expected = link.stream(link.blocks(rng, received, SYNC_GAIN * channels[..., 0], data=0))
    expected = expected * np.exp(2j * np.pi * 0.0013 * np.arange(12_000))

    clean = run_block(BurstFramer(PILOTS, carrier_offset=0.0013), frames)
    np.testing.assert_allclose(link.stream(frame.data for frame in clean), expected, atol=1e-4)
    noisy = run_block(BurstFramer(PILOTS, carrier_offset=0.0013, snr_db=20, seed=1), frames)
    noise = np.array([np.var(a.data - b.data) for a, b in zip(noisy, clean, strict=True)])
    np.testing.assert_allclose(np.mean(abs(received) ** 2, axis=(1, 2)) / noise, 100, rtol=0.15)


@pytest.mark.parametrize("size", [1, 7, 4096])
def test_tags_stay_on_their_samples_however_the_stream_is_cut(rng, size):
    pilots, samples = stream_of(rng, 4)
    offsets = [1000, 1050, 1239, 1240, 2300, 2301]
    tags = [{"offset": offset, "key": "k", "value": index} for index, offset in enumerate(offsets)]
    bursts = run_block(BurstSynchroniser(BurstLayout(128)), list(iq_frames(samples, size, tags, first=1000)))
    assert [burst.metrics["sample"] for burst in bursts] == [1050, 1650, 2250, 2850]
    assert [burst.tags.get("stream") for burst in bursts] == [tags[:3], tags[3:4], tags[4:], None]
    assert link.error_db(np.stack([burst.data for burst in bursts]), pilots) < -29


def test_a_gap_skips_seq_and_no_burst_spans_it(rng):
    _, samples = stream_of(rng, 10)
    # Exactly two blocks are lost from the middle of the pilots, so the rest would pass for a whole burst.
    frames = [*iq_frames(samples[:, :1950], 500), *iq_frames(samples[:, 3150:], 500, first=3150)]
    block = BurstSynchroniser(BurstLayout(128))
    assert [burst.seq for burst in run_block(block, frames)] == [0, 1, 2, 6, 7, 8, 9]
    assert (block.summary()["missed"], block.summary()["gaps"]) == (3, 1)


def test_seq_goes_on_rising_when_the_sender_starts_again(rng):
    frames = list(iq_frames(stream_of(rng, 3)[1], 4096))
    assert [burst.seq for burst in run_block(BurstSynchroniser(BurstLayout(128)), frames * 2)] == [*range(6)]


def test_a_burst_gets_the_other_tags_of_the_frame_in_which_it_starts(rng):
    pieces = np.split(stream_of(rng, 3)[1], [100, 700], axis=1)
    frames = [Frame("iq", n, piece, tags={"piece": n} if n < 2 else {}) for n, piece in enumerate(pieces)]
    bursts = run_block(BurstSynchroniser(BurstLayout(128)), frames)
    assert [burst.tags for burst in bursts] == [{"piece": 0}, {"piece": 1}, {}]


def test_tags_do_not_pile_up_while_no_burst_comes():
    tags = [{"offset": offset, "key": "k", "value": 0} for offset in range(5000)]
    block = BurstSynchroniser(BurstLayout(128))
    assert run_block(block, [Frame("iq", 0, np.zeros((1, 5000)), tags={"stream": tags})]) == []
    assert block.summary()["lost_tags"] == 5000 - 4096


def test_a_layout_without_the_pilots_cycle_is_refused_when_the_graph_is_wired(rng):
    cycle, graph = Pilots(link.gaussian(rng, 3, 8, 128)), Flowgraph()
    receiver = BurstSynchroniser(BurstLayout(128)), BeamspaceTransform(), Estimator(cycle, "ls")
    graph.connect(BurstSource(cycle, count=1), *receiver, Discard())
    with pytest.raises(WiringError, match="a cycle of 3, but the bursts' layout has a cycle of 1"):
        graph.run("inline")


def test_a_new_sample_rate_is_taken_up_in_mid_stream(rng):
    pilots, frames, first = link.gaussian(rng, 4, 1, 128), [], 0
    for seq, sampling in enumerate((2, 3.5)):
        symbols = link.stream(link.blocks(rng, pilots[2 * seq : 2 * seq + 2], np.ones((2, 1))))
        samples = link.shaped(symbols, sampling, delay=10, span=8)
        tag = {"offset": first, "key": "rx_rate", "value": 1e5 * sampling}
        frames.append(Frame("iq", seq, samples, tags={"stream": [tag]}))
        first += samples.shape[1]
    bursts = run_block(BurstSynchroniser(BurstLayout(128, symbol_rate=1e5)), frames)
    assert link.error_db(np.stack([burst.data for burst in bursts]), pilots) < -45
