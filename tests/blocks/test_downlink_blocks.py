"""The six blocks against the formulas, written with plain matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import Batch, Flowgraph, Frame, InputError
from streamblocks.blocks import (
    Awgn,
    BeamspaceTransform,
    ChannelSource,
    DcGpsrEstimator,
    PilotTransmitter,
    RateEvaluator,
)
from streamblocks.phy import Pilots
from streamblocks.phy.pilots import PILOT_TYPES
from streamblocks.testing import ArraySink, run_block
from tests.probes import wait_until


def dft(size):
    return np.exp(-2j * np.pi * np.outer(range(size), range(size)) / size) / np.sqrt(size)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def stacked(frames):
    return np.array([frame.data for frame in frames])


def test_channels_keep_exactly_their_largest_beams():
    whole, cut = (stacked(run_block(ChannelSource(64, 3, 300, 1, keep_beams=k))) for k in (None, 5))
    whole, cut = whole[:, 0] @ dft(64), cut[:, 0] @ dft(64)
    threshold = np.sort(abs(whole))[:, [-5]]
    np.testing.assert_allclose(cut, np.where(abs(whole) >= threshold, whole, 0), atol=1e-4)
    assert np.mean(abs(whole) ** 2) == pytest.approx(3, rel=0.15)


def test_a_seed_gives_the_same_channels_whatever_the_count():
    short, long = (stacked(run_block(ChannelSource(16, count=count, seed=4))) for count in (3, 3000))
    np.testing.assert_array_equal(short, long[:3])
    assert len(np.unique(long[:, 0, 0])) == 3000


def test_given_channels_are_sent_once_or_repeated_and_never_truncated():
    channels = gaussian(0, 3, 40)
    np.testing.assert_array_equal(
        stacked(run_block(ChannelSource(channels=channels, dtype=complex)))[:, 0], channels
    )
    repeated = run_block(ChannelSource(channels=channels, count=7, dtype=complex))
    np.testing.assert_array_equal(stacked(repeated)[:, 0], channels[np.arange(7) % 3])


@given(
    st.sampled_from(PILOT_TYPES), st.integers(1, 4), st.integers(8, 20), st.integers(2, 8), st.integers(0, 99)
)
def test_transmitter_and_transform_give_r_equals_s_h(kind, rx_antennas, antennas, length, seed):
    pilots, channel = (
        Pilots.draw(kind, antennas, length, seed, power=7),
        gaussian(seed, rx_antennas, antennas),
    )
    received = PilotTransmitter(pilots).process(Frame("channel", 0, channel))
    np.testing.assert_allclose(received.data, channel @ pilots.matrix, atol=1e-12)
    assert np.linalg.norm(pilots.matrix) ** 2 == pytest.approx(7)
    np.testing.assert_allclose(pilots.measurement, pilots.matrix.T @ dft(antennas).conj(), atol=1e-12)
    beamspace = BeamspaceTransform().process(Frame("channel", 0, channel))
    np.testing.assert_allclose(beamspace.data, dft(rx_antennas).conj() @ channel @ dft(antennas), atol=1e-12)
    R = BeamspaceTransform().process(received)
    np.testing.assert_allclose(R.data.T, pilots.measurement @ beamspace.data.T, atol=1e-12)
    for there, here in ((R, received), (beamspace, Frame("channel", 0, channel))):
        back = BeamspaceTransform(inverse=True).process(there)
        assert back.kind == here.kind
        np.testing.assert_allclose(back.data, here.data, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_noise_has_the_asked_power_and_is_circular(scale):
    signal = (scale * gaussian(1, 400, 2, 64) * np.arange(1, 401)[:, None, None]).astype(np.complex64)
    out = Awgn(snr_db=10, seed=1).process_batch(Batch("received", list(range(400)), signal))
    noise = (out.data - signal) / np.sqrt(np.mean(abs(signal.astype(complex)) ** 2, (1, 2), keepdims=True))
    assert out.data.dtype == np.complex64
    assert np.mean(abs(noise) ** 2) == pytest.approx(0.1, rel=0.02)
    assert abs(np.mean(noise**2)) < 0.002
    assert (out.tags, out.metrics) == (None, {})


@given(st.lists(st.integers(0, 5000), min_size=1, max_size=20))
def test_noise_depends_on_seq_and_not_on_batching(seq):
    together = Awgn(noise_var=4, seed=2).process_batch(Batch("iq", seq, np.zeros((len(seq), 128)))).data
    alone = [Awgn(noise_var=4, seed=2).process(Frame("iq", each, np.zeros(128))).data for each in seq]
    np.testing.assert_array_equal(together, alone)
    assert len(np.unique(together[:, 0])) == len(set(seq))
    assert np.mean(abs(together) ** 2) == pytest.approx(4, rel=0.4)


def test_a_zero_burst_gives_a_zero_estimate_and_nan_is_refused():
    estimator = DcGpsrEstimator(Pilots.gaussian(32, 16, seed=1), sparsity=3)
    with pytest.warns(UserWarning, match="all zeros"):
        out = estimator.process(
            Frame("beamspace_received", 4, np.zeros((2, 16), np.complex64), tags={"a": 1})
        )
    assert (out.kind, out.seq, out.tags, out.data.shape, out.data.any()) == (
        "beamspace_channel",
        4,
        {"a": 1},
        (2, 32),
        False,
    )
    with pytest.raises(InputError, match="NaN"):
        estimator.process(Frame("beamspace_received", 0, np.full((1, 16), np.nan)))


@pytest.mark.parametrize("bursts", [1, 5])
@pytest.mark.parametrize("rx_antennas", [1, 3])
def test_scores_match_the_formulas(bursts, rx_antennas):
    truth = gaussian(1, bursts, rx_antennas, 8)
    estimate = truth + 0.3 * gaussian(2, bursts, rx_antennas, 8)
    in_beamspace = dft(rx_antennas).conj() @ estimate @ dft(8)
    seq = list(range(bursts))
    scores = RateEvaluator(20, 100, 500, overhead=25).process_batch(
        Batch("beamspace_channel", seq, in_beamspace), Batch("channel", seq, truth)
    )
    for got, H, guess in zip(scores.data, truth, estimate, strict=True):
        error = np.linalg.norm(H - guess) ** 2 / np.linalg.norm(H) ** 2
        gain = np.linalg.norm(H @ np.linalg.svd(guess)[2][0].conj()) ** 2 / np.linalg.norm(H, 2) ** 2
        rates = 0.75 * np.log2([1 + 100 * (1 - error) / (1 + 100 * error), 1 + 100 * gain])
        np.testing.assert_allclose(got, [error, *rates])


@pytest.mark.parametrize("bursts", [1, 2])
def test_zero_channels_and_zero_estimates_score_without_nan(bursts):
    def score(estimate, truth):
        batches = (Batch("channel", [0] * bursts, np.full((bursts, 1, 4), x, "F")) for x in (estimate, truth))
        return RateEvaluator(30, 1).process_batch(*batches).data[0].tolist()

    assert score(0, 1) == score(1, 0) == [1, 0, 0]
    assert score(0, 0)[0] == 0


def downlink(**source_options):
    pilots, source = (
        Pilots.gaussian(64, 32, seed=1),
        ChannelSource(64, seed=2, keep_beams=4, **source_options),
    )
    graph, evaluator, scores, summary = Flowgraph(), RateEvaluator(30, 32), ArraySink(), ArraySink()
    estimator = DcGpsrEstimator(pilots, sparsity=4)
    graph.connect(source, PilotTransmitter(pilots), Awgn(30, 3), BeamspaceTransform(), estimator)
    graph.connect(estimator, evaluator.port("estimate"), scores)
    graph.connect(source, evaluator.port("truth"))
    graph.connect(evaluator.port("summary"), summary)
    return graph, scores, summary


def test_the_closing_summary_reaches_its_sink(run_graph):
    graph, scores, summary = downlink(count=300)
    report = run_graph(graph, "threads", timeout=240)
    assert report.bursts == 300
    assert report.nmse_db == pytest.approx(10 * np.log10(scores.data[:, 0].mean()))
    median = report.results.pop("median_nmse_db")
    assert median == pytest.approx(10 * np.log10(np.median(scores.data[:, 0])), abs=0.011)
    assert summary.frames[0].metrics == report.results


@pytest.mark.parametrize("change", [{"snr_db": 5}, {"sparsity": 1}])
def test_live_parameters_change_the_error(change):
    graph, scores, _ = downlink()
    with graph.start("inline"):
        wait_until(lambda: graph.report().bursts > 100)
        graph.set(**change)
        seen = sum(map(len, scores._batches))
        wait_until(lambda: graph.report().bursts > seen + 1000)
    assert np.median(scores.data[-100:, 0]) > 30 * np.median(scores.data[:100, 0])


def test_the_antenna_axis_of_a_given_array_is_honoured():
    stored = np.arange(24).reshape(2, 4, 3) * 1j
    (batch,) = ChannelSource(channels=stored, antenna_axis=1).generate()
    np.testing.assert_array_equal(batch.data, stored.mT)


@pytest.mark.parametrize(("bursts", "rx_antennas"), [(3, 1), (20, 1), (3, 2)])
def test_a_flat_channel_scores_as_one_subcarrier_and_a_zero_one_carries_nothing(bursts, rx_antennas):
    H, error = np.random.default_rng(0).standard_normal((2, bursts, rx_antennas, 8, 2)) @ [1, 1j]
    H[0] = error[0] = 0
    flat, one = (
        RateEvaluator(20, 4).process_batch(*(Batch("channel", [*range(bursts)], each) for each in pair)).data
        for pair in ((H + 0.2 * error, H), ((H + 0.2 * error)[..., None], H[..., None]))
    )
    np.testing.assert_allclose(flat, one)
    assert not flat[0].any() and flat[1:].all()
