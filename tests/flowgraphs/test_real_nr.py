"""NR as real equipment sends it, which may differ from the receiver's defaults."""

import json

import numpy as np
import pytest

from streamblocks import Frame
from streamblocks.blocks import OfdmSynchroniser
from streamblocks.cli.main import main
from streamblocks.phy.ofdm import parse_signal
from tests.phy.ofdm import capture

N78 = 3489.42e6
SRS, ROW_5, ROW_8 = "nr-srs:prbs=24,symbols=4", "nr-csirs:prbs=24,row=5", "nr-csirs:prbs=24,row=8"
RATE = 15.36e6


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_air(text, sent_at=N78, tuned_to=N78, slots=6):
    """The samples at 40 dB, and the channel."""
    rng, signal = np.random.default_rng(0), parse_signal(text, RATE)
    channel = capture.two_paths(rng, signal)
    grid = np.einsum("pk,plk->lk", channel, signal.grid.dense())
    scs = round(RATE / signal.fft_size / 1e3)
    return capture.with_noise(
        rng, capture.nr_samples(grid, scs, RATE, 14 * slots, sent_at, tuned_to)
    ), channel


@pytest.fixture
def receive(capsys):
    """Gives the error in dB and the warnings."""

    def run(text, samples, channel, frequency):
        capture.write_sigmf("x", samples, RATE, frequency)
        options = ["--signal", text, "--input", "x.sigmf-meta", "--out", "H.npy", "--method", "ls"]
        assert main(["run", "ofdm_receiver", *options, "--json", "--inline"]) == 0
        warnings = json.loads(capsys.readouterr().out)["blocks"]["OfdmSynchroniser"]["summary"]["warnings"]
        estimates = np.load("H.npy")
        assert len(estimates) >= 3
        return capture.error_db(
            estimates, channel[: estimates.shape[2]], np.arange(channel.shape[1])
        ), warnings

    return run


@pytest.mark.parametrize(
    ("text", "frequency"),
    [
        (SRS, N78),
        (ROW_5, N78),
        (ROW_8, N78),
        ("nr-csirs:prbs=24,row=16", N78),
        (f"{ROW_8},scs=15", 1842.505e6),
        ("nr-srs:prbs=16,symbols=2,scs=60", 3499.995e6),
        ("nr-srs:prbs=24", 3499.995e6),
    ],
)
def test_the_files_frequency_gives_the_symbol_phases(receive, text, frequency):
    error, warnings = receive(text, *on_air(text, frequency, frequency), frequency)
    assert error < -30 and not warnings


@pytest.mark.parametrize("text", [SRS, ROW_8])
def test_with_no_frequency_a_warning_says_what_to_give(receive, text):
    (warning,) = receive(text, *on_air(text), None)[1]
    assert "carrier=HZ" in warning
    error, warnings = receive(f"{text},carrier={N78}", *on_air(text), None)
    assert error < -30 and not warnings


def test_pilots_on_one_symbol_need_no_frequency(receive):
    error, warnings = receive("nr-srs:prbs=24", *on_air("nr-srs:prbs=24"), None)
    assert error < -30 and not warnings


def test_a_radio_that_was_tuned_aside_is_told_the_likely_carrier(receive):
    samples, channel = on_air(ROW_8, tuned_to=3489.4e6)
    (warning,) = receive(ROW_8, samples, channel, 3489.4e6)[1]
    assert "carrier=3489420000" in warning
    error, warnings = receive(f"{ROW_8},carrier=3489420000", samples, channel, 3489.4e6)
    assert error < -30 and not warnings


def test_a_small_error_of_the_oscillator_is_no_cause_for_a_warning(receive):
    error, warnings = receive(ROW_8, *on_air(ROW_8, tuned_to=N78 + 5e3), N78)
    assert error < -30 and not warnings


@pytest.mark.parametrize(("key", "frequency"), [("", 3.6e9), (",carrier=3.6e9", None), (",carrier=0", None)])
def test_repeated_pilots_show_that_a_frequency_is_wrong(receive, key, frequency):
    (warning,) = receive(SRS + key, *on_air(SRS), frequency)[1]
    assert "do not fit" in warning


def test_a_sender_without_the_phases_is_still_received_at_a_known_frequency(receive, caplog):
    error, (warning,) = receive(SRS, *on_air(SRS, 0, 0), N78)
    assert error < -30 and "carrier=0" in warning
    caplog.clear()
    receive(ROW_8, *on_air(ROW_8, 0, 0), N78)  # no pilot comes twice, so the samples cannot show it
    assert "needs carrier=0" in caplog.text
    error, warnings = receive(f"{ROW_8},carrier=0", *on_air(ROW_8, 0, 0), N78)
    assert error < -30 and not warnings


@pytest.mark.parametrize("key", ["", f",carrier={N78}"])
def test_our_own_recordings_need_no_carrier(key):
    options = ["--signal", ROW_8 + key, "--bursts", "4", "--out", "x.sigmf-meta", "--inline"]
    assert main(["run", "ofdm_transmitter", *options]) == 0
    options = ["--signal", ROW_8, "--input", "x.sigmf-meta", "--out", "H.npy", "--method", "ls", "--inline"]
    assert main(["run", "ofdm_receiver", *options]) == 0
    np.testing.assert_allclose(
        abs(np.load("H.npy")), np.tile(np.eye(8)[..., None], (4, 1, 1, 288)), atol=1e-2
    )


def test_a_stream_that_is_retuned_takes_each_frequency_from_its_tag():
    first, second = on_air(ROW_8)[0], on_air(ROW_8, 3.6e9, 3.6e9)[0]
    stream = [{"offset": at, "key": "rx_freq", "value": hz} for at, hz in [(0, N78), (len(first), 3.6e9)]]
    synchroniser = OfdmSynchroniser(parse_signal(ROW_8, RATE))
    synchroniser.start()
    frame = Frame("iq", 0, np.hstack([first, second])[None], tags={"stream": stream})
    bursts = [burst for batch in [*synchroniser.process(frame), *synchroniser.finish()] for burst in batch]
    assert [burst.metrics["sample"] for burst in bursts] == list(range(0, 12 * 7680, 7680))
    before, after = bursts[0].data, bursts[-1].data
    assert abs(np.vdot(before, after)) > 0.999 * np.linalg.norm(before) * np.linalg.norm(after)


@pytest.mark.parametrize(
    ("told", "sent", "cause"),
    [
        ("nr-srs:prbs=24", "comb_offset=1", "+1 subcarriers"),
        ("nr-srs:prbs=52,scs=15", "c_srs=12", "narrower"),
        ("nr-csirs:prbs=24,row=4", "k=4", "+4 subcarriers"),
        ("nr-csirs:prbs=24,row=4", "used_prbs=20", "narrower"),
        ("nr-csirs:prbs=24,row=2", "start_prb=4", "narrower"),
        ("nr-csirs:prbs=24,row=16", "l1=11", "symbol 9 or 10"),
    ],
)
def test_a_default_that_the_sender_does_not_share_is_pointed_out(receive, told, sent, cause):
    _, warnings = receive(told, *on_air(f"{told},{sent}", slots=16), N78)
    assert any(cause in warning for warning in warnings)


def test_a_second_srs_port_is_not_silently_taken_for_an_echo(receive):
    rng, signal = np.random.default_rng(0), parse_signal("nr-srs:prbs=24,ports=2", RATE)
    channel = capture.two_paths(rng, signal) * [[1], [0.3]]
    samples = capture.nr_samples(
        np.einsum("pk,plk->lk", channel, signal.grid.dense()), 30, RATE, 84, N78, N78
    )
    _, (warning,) = receive("nr-srs:prbs=24", capture.with_noise(rng, samples), channel, N78)
    assert "another SRS port" in warning
