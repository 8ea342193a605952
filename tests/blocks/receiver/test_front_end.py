"""The front-end blocks on their own, with waveforms that are not ours."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamblocks import Frame, InputError
from streamblocks.blocks import ClippingMeter, DcRemover, IqBalancer, Resampler
from streamblocks.testing import run_block
from tests.phy.air import link


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def frames(samples, size=20_000):
    pieces = np.split(samples.astype(np.complex64), range(size, samples.shape[1], size), axis=1)
    return [Frame("iq", seq, piece) for seq, piece in enumerate(pieces)]


def joined(frames):
    return np.hstack([frame.data for frame in frames])


def power_db(values):
    return 10 * np.log10(np.mean(abs(values) ** 2))


def test_dc_and_image_are_taken_out_of_each_antenna_of_an_ofdm_signal(rng):
    clean = np.fft.ifft(1j ** rng.integers(4, size=(2, 200, 512)), norm="ortho").reshape(2, -1)
    received = np.stack([clean[0] + 3 - 1j, link.unbalanced(clean[1]) + 0.3j])
    corrected = joined(run_block(IqBalancer(), run_block(DcRemover(), frames(received))))[:, -20_000:]
    for antenna in (0, 1):
        assert link.error_db(corrected[np.newaxis, antenna], clean[np.newaxis, antenna, -20_000:]) < -38


def test_dc_is_followed_when_it_jumps(rng):
    clean = 0.03 * link.gaussian(rng, 1, 200_000)
    corrected = joined(run_block(DcRemover(), frames(clean + np.repeat([1, -2j], 100_000), 4000)))
    assert power_db((corrected - clean)[:, 130_000:]) < -60


def still_bursts(rng, data=0):
    pilots = link.gaussian(rng, 1, 1, 16).repeat(150, axis=0)
    return link.stream(link.blocks(rng, pilots, np.ones((150, 1)), data=data))


@pytest.mark.parametrize("block", [ClippingMeter, DcRemover, IqBalancer])
@pytest.mark.parametrize(
    "kind",
    [
        "noise",
        "real symbols",
        "still bursts",
        "coarse",
        "QAM",
        "two tones",
        "repeating",
        "silence",
        "not numbers",
    ],
)
def test_a_sound_stream_passes_untouched(rng, block, kind):
    noise = link.gaussian(rng, 1, 90_000)
    samples = {
        "noise": lambda: noise,
        "real symbols": lambda: rng.choice([-1, 1], noise.shape) + 0.03 * noise,
        "still bursts": lambda: still_bursts(rng) + 0.03 * noise,
        "coarse": lambda: np.round(3 * noise),
        "QAM": lambda: ([1, 1j] @ rng.choice(np.arange(-7, 8, 2), (2, noise.size))) + 0.1 * noise,
        "two tones": lambda: np.exp(np.outer(np.arange(noise.size), [0.3j, 1.1j])) @ [1, 0.8] + 0.01 * noise,
        "repeating": lambda: np.round(20 * still_bursts(rng)),
        "silence": lambda: 0 * noise,
        "not numbers": lambda: np.where(abs(noise) > 2.5, np.nan, noise),
    }[kind]()
    passed = run_block(block(), frames(samples))
    np.testing.assert_array_equal(joined(passed), samples.astype(np.complex64))
    assert not any(frame.tags for frame in passed)


@pytest.mark.parametrize("limit", ["rails", "magnitude", "magnitude, then noise", "8 bits"])
def test_clipping_is_counted(rng, limit):
    clean = link.gaussian(rng, 1, 60_000)
    samples = {
        "rails": clean.view(float).clip(-1.2, 1.2).view(complex),
        "magnitude": clean * np.minimum(1, 1.5 / abs(clean)),
        "magnitude, then noise": clean * np.minimum(1, 1.2 / abs(clean))
        + 0.003 * link.gaussian(rng, 1, 60_000),
        "8 bits": np.round(100 * clean.view(float)).clip(-128, 127).view(complex) / 100,
    }[limit]
    loud = abs(samples) > abs(samples).max() / 4
    share = np.count_nonzero(abs(samples - clean) > 0.01) / np.count_nonzero(loud)
    assert run_block(ClippingMeter(), frames(samples))[-1].tags["front_end"]["clipped"] == pytest.approx(
        share, 0.1
    )


@settings(max_examples=20)
@given(ratio=st.floats(0.05, 3), size=st.integers(50, 5000), frequency=st.floats(-0.42, 0.42))
def test_a_tone_is_resampled_in_place_however_the_stream_is_cut(ratio, size, frequency):
    turn = 2j * np.pi * frequency * min(ratio, 1)
    given = run_block(Resampler(ratio), frames(np.exp(turn * np.arange(4000))[np.newaxis], size))
    (samples,), edge = joined(given), int(17 * max(ratio, 1))
    assert len(samples) == pytest.approx(4000 * ratio, abs=1)
    assert power_db((samples - np.exp(turn * np.arange(len(samples)) / ratio))[edge:-edge] + 1e-9) < -62
    assert [frame.tags["first_sample"] for frame in given[1:]] == np.cumsum(
        [frame.data.shape[1] for frame in given[:-1]]
    ).tolist()


def test_what_the_slower_rate_cannot_hold_is_filtered_out():
    tone = np.exp(2j * np.pi * 0.6 / 7.3 * np.arange(9000))[np.newaxis]
    assert power_db(joined(run_block(Resampler(1 / 7.3), frames(tone)))[:, 20:-20]) < -70


def test_the_rate_the_tags_and_a_gap_are_carried_over():
    tags = [{"offset": 0, "key": "rx_rate", "value": 4e6}, {"offset": 996, "key": "k", "value": 1}]
    ones = np.ones((1, 1000), np.complex64)
    stream = [Frame("iq", 0, ones, tags={"stream": tags}), Frame("iq", 1, ones, tags={"first_sample": 2000})]
    given = run_block(Resampler(sample_rate=1e6), stream)
    spans = [(frame.tags["first_sample"], frame.data.shape[1]) for frame in given]
    assert spans == [(0, 234), (234, 16), (500, 234), (734, 16)]
    assert [frame.seq for frame in given] == [0, 1, 2, 3]
    assert given[0].tags["stream"] == [{"offset": 0, "key": "rx_rate", "value": 1e6}]
    assert given[1].tags["stream"] == [{"offset": 249, "key": "k", "value": 1}]
    assert run_block(Resampler(sample_rate=8e6, upsample=False), stream)[0].tags == {"stream": tags}
    with pytest.raises(InputError, match="sample rate is not known"):
        run_block(Resampler(sample_rate=1e6), stream[1:])
