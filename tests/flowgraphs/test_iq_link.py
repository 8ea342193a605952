import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import sigmf
import zmq

from streamblocks.cli.main import main
from streamblocks.phy import Pilots, saleh_valenzuela
from streamblocks.phy.beamspace import keep_largest_beams
from tests.gnuradio import gnuradio  # noqa: F401
from tests.phy.air import link

P = Pilots.gaussian(256, 128, seed=1).matrix
RECEIVER = ["run", "iq_receiver", "--pilots", "P.npy", "--sparsity", "16", "--out", "H.npy", "--json"]
TRANSMITTER = ["run", "iq_transmitter", "--pilots", "P.npy", "--inline"]

CHANNEL_MODEL = """
    import sys
    from gnuradio import blocks, channels, gr, zeromq

    snr_db, offset, gain = float(sys.argv[1]), float(sys.argv[2]), complex(sys.argv[3])
    graph = gr.top_block()
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, "tcp://127.0.0.1:*")
    graph.connect(
        blocks.file_source(gr.sizeof_gr_complex, "sent.cf32"),
        blocks.delay(gr.sizeof_gr_complex, int(sys.argv[4])),
        channels.channel_model(abs(gain) * 10 ** (-snr_db / 20), offset, 1.0, [gain], 7),
        sink,
    )
    print(sink.last_endpoint())
    graph.start()
    input()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("P.npy", P)


def foreign_transmission(bursts):
    """The paper's channels, each scaled so that its pilots arrive at unit power, and their samples."""
    rng = np.random.default_rng(3)
    channels = keep_largest_beams(saleh_valenzuela(rng, bursts, 256), 16)
    channels /= np.sqrt(np.mean(abs(channels @ P) ** 2, axis=2, keepdims=True))
    samples = link.stream(link.blocks(rng, channels @ P, channels[..., 0]))
    return channels, samples.astype(np.complex64)


@pytest.mark.parametrize(
    ("snr_db", "offset", "gain", "delay", "most_db"),
    [(30, 0.002, 0.003 - 0.004j, 1234, -36.5), (30, -0.0007, 40j, 0, -36.5), (10, -0.002, -1, 77, -12.5)],
)
def test_every_burst_through_gnu_radios_channel_model(
    gnuradio,  # noqa: F811
    capsys,
    snr_db,
    offset,
    gain,
    delay,
    most_db,
):
    channels, samples = foreign_transmission(500)
    np.pad(samples[0], (0, 20_000)).tofile("sent.cf32")
    with gnuradio.start(CHANNEL_MODEL, snr_db, offset, gain, delay) as peer:
        options = ["--input", peer.read_line(), "--bursts", "500", "--idle-timeout", "30", "--inline"]
        assert main([*RECEIVER, *options]) == 0
    assert json.loads(capsys.readouterr().out)["bursts"] == 500
    assert link.error_db(np.load("H.npy"), channels) < most_db


def test_our_transmitter_to_our_receiver_through_an_annotated_recording():
    channel = [
        "--simulate",
        "--snr-db",
        "30",
        "--carrier-offset",
        "0.001",
        "--rx-antennas",
        "2",
        "--seed",
        "1",
    ]
    assert (
        main([*TRANSMITTER, *channel, "--bursts", "40", "--out", "air.sigmf-meta", "--truth", "truth.npy"])
        == 0
    )
    recording = sigmf.fromfile("air.sigmf-meta")
    recording.validate()
    assert (
        main([*RECEIVER, "--input", "air.sigmf-meta", "--positions", "where.csv", "--record", "copy.cf32"])
        == 0
    )

    assert link.error_db(np.load("H.npy"), np.load("truth.npy")) < -36.5
    starts = [annotation["core:sample_start"] for annotation in recording.get_annotations()]
    assert np.loadtxt("where.csv", delimiter=",")[:, 1].tolist() == starts == list(range(0, 24_000, 600))
    np.testing.assert_array_equal(np.fromfile("copy.cf32", np.complex64), recording.read_samples().ravel())


def test_one_stream_a_transmit_antenna_and_one_file_a_receive_antenna():
    assert main([*TRANSMITTER, "--bursts", "3", "--out", "antennas.cf32"]) == 0
    channel = foreign_transmission(1)[0][0] * [[1], [2j]]
    for name, samples in zip(
        "ab", channel @ np.fromfile("antennas.cf32", np.complex64).reshape(-1, 256).T, strict=True
    ):
        samples.astype(np.complex64).tofile(f"{name}.cf32")
    assert main([*RECEIVER, "--input", "a.cf32", "b.cf32", "--inline"]) == 0
    np.testing.assert_allclose(np.load("H.npy"), [channel] * 3, atol=1e-3)


def test_noise_alone_gives_an_empty_file():
    link.gaussian(np.random.default_rng(0), 100_000).astype(np.complex64).tofile("noise.cf32")
    assert main([*RECEIVER, "--input", "noise.cf32", "--inline"]) == 0
    assert np.load("H.npy").shape == (0, 1, 256)


def test_nan_among_the_pilots_is_counted_and_warned_of(capsys):
    samples = foreign_transmission(10)[1]
    samples[0, 1250:1270] = np.nan
    samples.tofile("x.cf32")
    assert main([*RECEIVER, "--input", "x.cf32", "--inline"]) == 0
    warnings = json.loads(capsys.readouterr().out)["blocks"]["BurstSynchroniser"]["summary"]["warnings"]
    assert "NaN" in warnings[0] and "20 of the samples" in warnings[0]


def test_ctrl_c_leaves_a_valid_file(tmp_path):
    channels, samples = foreign_transmission(20)
    with zmq.Context() as context, context.socket(zmq.PUSH) as radio, context.socket(zmq.PULL) as estimates:
        radio.linger, radio.sndtimeo, estimates.rcvtimeo = 0, 60_000, 60_000
        radio.bind("tcp://127.0.0.1:*")
        estimates.connect("ipc://estimates")
        options = [
            "--input",
            radio.last_endpoint.decode(),
            "--send",
            "ipc://estimates",
            "--send-as",
            "frames",
        ]
        with subprocess.Popen([sys.executable, "-m", "streamblocks", *RECEIVER, *options]) as receiver:
            try:
                radio.send(samples.tobytes())
                for _ in channels:
                    estimates.recv()
                receiver.send_signal(signal.SIGINT)
                assert receiver.wait(60) == 130
            finally:
                receiver.kill()
    assert link.error_db(np.load("H.npy"), channels) < -60
    assert not list(tmp_path.glob("*partial*"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([*RECEIVER, "--input", "absent.cf32"], "no such file"),
        ([*RECEIVER, "--input", "x.cf32", "--out", "P.npy"], "it is the input"),
        ([*RECEIVER, "--input", "x.cf32", "--record", "x.cf32"], "x.cf32"),
        ([*RECEIVER, "--input", "x.cf32", "--block-length", "100"], "too short"),
        ([*RECEIVER, "--input", "x.cf32", "tcp://127.0.0.1:1"], "not both"),
        ([*TRANSMITTER, "--out", "y.cf32", "--snr-db", "3"], "needs a channel"),
        ([*TRANSMITTER, "--out", "y.cf32", "--gain", "1e39"], "a gain of 1e+39"),
        ([*TRANSMITTER, "--out", "y.cf32", "--simulate", "--gain", "1e-50"], "a gain of 1e-50"),
        (
            [*TRANSMITTER, "--out", "y.cf32", "--simulate", "--gain", "1e30", "--snr-db=-200"],
            "lower the gain",
        ),
        ([*TRANSMITTER, "--out", "y.cf32", "--rate", "1e-300"], "rate must be at least"),
        (["run", "downlink", "--rate", "1e-300"], "rate must be at least"),
        ([*TRANSMITTER, "--out", "y.bin"], "--sample-format"),
    ],
)
def test_bad_input_gives_one_line(tmp_path, capsys, arguments, cause):
    (tmp_path / "x.cf32").write_bytes(bytes(80))
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["P.npy", "x.cf32"]
