import json
import re

import numpy as np
import pytest
import sigmf

from streamblocks import Frame
from streamblocks.blocks import OfdmSource, OfdmSynchroniser
from streamblocks.cli.main import main
from streamblocks.phy.ofdm import parse_signal
from tests.commands import streamblocks
from tests.gnuradio import gnuradio  # noqa: F401
from tests.phy.ofdm import link, lte

CSIRS = "nr-csirs:prbs=24,row=18,id=9"
GRID = ["--grid", "grid.npy", "--fft-size", "64", "--cyclic-prefix", "16", "--burst-symbols", "2"]

MULTIPATH = """
    import sys
    import numpy as np
    from gnuradio import blocks, channels, filter, gr, zeromq

    taps, size = np.load("taps.npy"), gr.sizeof_gr_complex
    graph, ports, air = gr.top_block(), blocks.vector_to_streams(size, len(taps)), blocks.add_cc()
    sink = zeromq.push_sink(size, 1, "tcp://127.0.0.1:*")
    graph.connect(zeromq.pull_source(size, len(taps), sys.argv[1]), ports)
    for port, each in enumerate(taps):
        graph.connect((ports, port), filter.fir_filter_ccc(1, each.tolist()), (air, port))
    graph.connect(air, blocks.delay(size, 777), channels.channel_model(0.03, -3.3 / 512, 1.0, [1], 7), sink)
    print(sink.last_endpoint())
    graph.start()
    input()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def receive(capsys):
    def run(*options, inline=True):
        capsys.readouterr()
        outputs = ["--out", "H.npy", "--positions", "positions.npy", "--json"] + ["--inline"] * inline
        assert main(["run", "ofdm_receiver", *outputs, *map(str, options)]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def error_db(channel, burst_symbols):
    times = np.load("positions.npy")[:, 1:3].sum(axis=1)
    return link.error_db(np.load("H.npy"), channel.channels(times, burst_symbols))


def test_32_ports_of_csirs_through_multipath_in_gnu_radio(gnuradio, receive, tmp_path):  # noqa: F811
    rng, signal = np.random.default_rng(0), parse_signal(CSIRS, 15.36e6)
    delays, taps = (0, 5, 17), np.zeros((32, 18), complex)
    taps[:, delays] = link.gaussian(rng, 32, 3) * [0.8, 0.5, 0.3]
    np.save("taps.npy", taps)
    endpoint, options = f"ipc://{tmp_path}/ports", ["--signal", CSIRS, "--sample-rate", "15.36e6"]
    with gnuradio.start(MULTIPATH, endpoint) as peer:
        air = peer.read_line()
        assert (
            main(["run", "ofdm_transmitter", *options, "--bursts", "12", "--out", endpoint, "--inline"]) == 0
        )
        report = receive(*options, "--input", air, "--bursts", 10, "--idle-timeout", 30, "--array", "unknown")
    assert report["carrier_offset"] == pytest.approx(-3.3, abs=1e-3)
    assert np.load("H.npy").shape == (10, 1, 32, 288)
    assert np.load("positions.npy")[:, 0].tolist() == list(range(10))
    lead = np.load("positions.npy")[0, 1]  # GNU Radio's own filters add a few samples
    assert abs(lead - 777) <= 4
    channel = link.Link(
        signal.grid.dense(0, 1), 512, signal.prefixes, False, taps[None][..., delays], delays, lead=lead
    )
    assert error_db(channel, 14) < -40


def test_a_live_cell_is_named_and_each_whole_subframe_estimated(outside_data, receive):
    report = receive(
        "--signal", "lte-crs:prbs=100", "--sample-rate", 19.2e6, "--input", outside_data / "lte_hackrf.cs8"
    )
    assert report["cell"] == 301 and not report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"]
    assert report["carrier_offset_hz"] == pytest.approx(14_260, abs=50)
    assert np.load("H.npy").shape == (39, 1, 2, 1200)
    seq, sample = np.load("positions.npy")[4, :2]
    assert seq % 10 == 0 and abs(sample - 77_644) <= 2


def test_two_symbols_of_a_live_cell_predict_a_third_better_than_interpolation(
    outside_data, receive, tmp_path
):
    recording, left = outside_data / "lte_hackrf.cs8", {}
    for method in ("ls", "auto"):
        receive(*lte.without_symbol_4(301, tmp_path), "--input", recording, "--method", method)
        left[method] = lte.left_of_symbol_4(recording, 301, tmp_path)
    assert (left["ls"] < -9.5).all()
    assert (left["auto"] < left["ls"] - 0.3).all()


def test_our_transmitter_to_our_receiver_through_a_recording_with_its_rate(receive):
    options = ["--signal", "nr-srs:prbs=16,ports=2,c_srs=3,b_srs=1,symbols=2"]
    streamblocks(
        "run", "ofdm_transmitter", *options, "--bursts", 5, "--gain", 0.5, "--out", "ports.sigmf-meta"
    )
    recording = sigmf.fromfile("ports.sigmf-meta")
    assert recording.get_global_field("core:sample_rate") == 7.68e6
    receive(*options, "--input", "ports.sigmf-meta", "--method", "ls", inline=False)
    starts = [annotation["core:sample_start"] for annotation in recording.get_annotations()]
    assert np.load("positions.npy")[:, 1].tolist() == starts == list(range(0, 5 * 7680, 7680))
    np.testing.assert_allclose(np.load("H.npy"), np.tile(np.eye(2)[..., None] / 2, (5, 1, 1, 192)), atol=1e-3)


def test_a_grid_whose_pilots_move_around_an_unused_dc(receive):
    rng, grid = np.random.default_rng(1), np.zeros((1, 6, 48), complex)
    grid[0, 0, ::2], grid[0, 2], grid[0, 3, 1::2] = (
        link.qpsk(rng, 24),
        link.qpsk(rng, 48),
        2 * link.qpsk(rng, 24),
    )
    np.save("grid.npy", grid)
    channel = link.Link(grid, 64, (16,), True, link.gaussian(rng, 2, 1, 2), (0, 11), lead=-200)
    for name, samples in zip("ab", channel.samples(rng, 60, 40, 1.7, data=1), strict=True):
        samples.tofile(f"{name}.cf32")
    receive(*GRID, "--skip-dc", "--input", "a.cf32", "b.cf32")
    assert np.load("H.npy").shape == (18, 2, 1, 48)
    assert error_db(channel, 2) < -36


def test_a_radio_with_dc_an_image_and_a_sample_rate_of_its_own(receive):
    rng, text = np.random.default_rng(3), "lte-crs:prbs=25,cell=0"
    stretch = 7e6 / 7.68e6
    channel = link.Link.of(parse_signal(text), rng, delays=(0, 6), ppm=1e6 * (stretch - 1), lead=3000)
    samples = channel.samples(rng, 14 * 25, 40, 2.1, data=1)[0]
    (samples + 0.1j * samples.conj() + 0.2).tofile("x.cf32")
    report = receive("--signal", text, "--sample-rate", 7e6, "--input", "x.cf32", "--method", "ls")
    positions = np.load("positions.npy")
    np.testing.assert_allclose(positions[:, 1], 3000 + 7000 * positions[:, 0], atol=1)
    assert len(positions) >= 24 and report["carrier_offset_hz"] == pytest.approx(2.1 * 15e3 * stretch, abs=10)
    assert np.median(positions[-10:, 4]) > 28  # the image alone would leave 20 dB


def test_a_short_grid_is_not_taken_for_dc_or_an_image(receive):
    rng = np.random.default_rng(4)
    np.save("grid.npy", grid := link.qpsk(rng, 1, 1, 48))
    channel = link.Link(grid, 64, (16,), False, np.ones((1, 1, 1)), (0,))
    channel.samples(rng, 400, 50).tofile("x.cf32")
    receive(*GRID, "--input", "x.cf32", "--method", "ls")
    assert error_db(channel, 2) < -50


def test_a_cell_with_fewer_ports_is_pointed_out(receive):
    rng = np.random.default_rng(2)
    link.Link.of(parse_signal("lte-crs:prbs=15,cell=8,ports=1"), rng).samples(rng, 140, 20, data=1).tofile(
        "x.cf32"
    )
    report = receive(
        "--signal", "lte-crs:ports=2", "--sample-rate", 3.84e6, "--input", "x.cf32", "--method", "ls"
    )
    (warning,) = report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"]
    assert report["cell"] == 8 and "nothing is heard of port 1," in warning


@pytest.mark.parametrize("prbs", [15, 25])
def test_a_cell_that_is_narrower_than_told_is_pointed_out(receive, prbs):
    rng, signal = np.random.default_rng(2), parse_signal(f"lte-crs:prbs={prbs},cell=8", 7.68e6)
    link.Link.of(signal, rng).samples(rng, 140, 20, data=1).tofile("x.cf32")
    report = receive(
        "--signal", "lte-crs:prbs=25", "--sample-rate", 7.68e6, "--input", "x.cf32", "--method", "ls"
    )
    warnings = report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"]
    assert ["narrower" in warning for warning in warnings] == [True] * (prbs < 25)


def test_a_real_cell_with_one_port_is_pointed_out(outside_data, receive):
    options = ["--signal", "lte-crs:ports=2", "--sample-rate", 1.92e6, "--method", "ls"]
    report = receive(*options, "--input", outside_data / "lte_one_port.cf32")
    assert "nothing is heard of port 1," in report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"][0]


def test_nan_among_the_pilots_is_counted_and_warned_of(receive):
    rng, text = np.random.default_rng(2), "lte-crs:prbs=6,cell=8"
    samples = link.Link.of(parse_signal(text), rng).samples(rng, 140, 40, data=1)
    samples[0, 5800:5805] = np.nan
    samples.tofile("x.cf32")
    report = receive("--signal", text, "--sample-rate", 1.92e6, "--input", "x.cf32", "--method", "ls")
    (warning,) = report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"]
    assert "NaN" in warning and "5 of the samples" in warning


def test_clipping_is_pointed_out(receive):
    rng, text = np.random.default_rng(2), "lte-crs:prbs=6,cell=8"
    samples = link.Link.of(parse_signal(text), rng).samples(rng, 280, 40, data=1)
    samples.view(np.float32).clip(-0.9, 0.9).tofile("x.cf32")
    report = receive("--signal", text, "--sample-rate", 1.92e6, "--input", "x.cf32", "--method", "ls")
    assert "clipped" in report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"][0]


def test_noise_alone_gives_an_empty_file_and_a_warning(receive):
    link.gaussian(np.random.default_rng(0), 200_000).astype(np.complex64).tofile("noise.cf32")
    report = receive(
        "--signal", "lte-crs:prbs=6", "--sample-rate", 1.92e6, "--input", "noise.cf32", "--method", "ls"
    )
    assert np.load("H.npy").shape == (0, 1, 0, 72)
    assert "cell" not in report
    assert (
        "no burst found in 200000 samples; expected"
        in report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"][0]
    )


@pytest.mark.parametrize(
    ("text", "stored", "rate", "cause"),
    [
        ("lte-crs:prbs=6", np.conj, 1.92e6, "I and Q are swapped"),
        ("lte-crs:prbs=6", np.transpose, 1.92e6, "2 antennas are interleaved: bursts appear with --vlen 2;"),
        ("lte-crs:prbs=6", lambda x: (3000 * x.view("f4")).astype("i2"), 1.92e6, "--sample-format cs16"),
        ("lte-crs:prbs=6", np.asarray, 3.84e6, "bursts appear with --sample-rate 3.84e6;"),
        (
            "lte-crs:prbs=6",
            np.conj,
            2.048e6,
            "samples; and the sample rate is wrong: bursts appear with --sample-rate 2.048e6",
        ),
        ("nr-srs:prbs=4", np.asarray, 10e6, "bursts appear with --sample-rate 10e6;"),
        ("nr-csirs:prbs=8,row=4", np.conj, 3.84e6, "I and Q are swapped"),
        ("nr-csirs:prbs=8,row=4", np.zeros_like, 3.84e6, "all zero"),
    ],
)
def test_when_no_burst_is_found_the_cause_is_named(receive, text, stored, rate, cause):
    rng, signal = np.random.default_rng(5), parse_signal(text + ",cell=8" * ("lte" in text))
    antennas, ppm = 1 + (stored is np.transpose), 1e6 * (rate / signal.sample_rate - 1)
    samples = link.Link.of(signal, rng, (0, 2), antennas=antennas, ppm=ppm).samples(rng, 280, 25, 0.3, data=1)
    stored(samples).tofile("x.cf32")
    report = receive(
        "--signal", text, "--sample-rate", signal.sample_rate, "--input", "x.cf32", "--method", "ls"
    )
    assert cause in report["blocks"]["OfdmSynchroniser"]["summary"]["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "is_swapped", "rate", "cause"),
    [
        ("", True, 19.2e6, ": I and Q are swapped, or the spectrum is inverted: conjugate the samples; exp"),
        (",cell=3", False, 19.2e6, " samples; expected LTE cell 3"),
    ],
)
def test_a_live_cell_gets_the_true_cause_or_none(outside_data, receive, keys, is_swapped, rate, cause):
    """It fills its band, so its bytes hold a trace of it under several wrong readings."""
    pairs = np.fromfile(outside_data / "lte_hackrf.cs8", np.int8, 240_000).reshape(-1, 2)
    (pairs[:, ::-1] if is_swapped else pairs).tofile("x.cs8")
    options = ["--signal", f"lte-crs:prbs=100{keys}", "--sample-rate", rate, "--method", "ls"]
    (warning,) = receive(*options, "--input", "x.cs8")["blocks"]["OfdmSynchroniser"]["summary"]["warnings"]
    assert re.search(cause, warning)


def test_seq_and_tags_across_a_gap_that_the_stream_announces():
    text = "nr-csirs:prbs=8,row=3,period=2"
    synchroniser, frames = OfdmSynchroniser(text), list(OfdmSource(text, count=40).generate())
    synchroniser.start()
    kept = [
        Frame("iq", seq, frame.data, tags=frame.tags) for seq, frame in enumerate(frames[:20] + frames[66:])
    ]
    batches = [batch for frame in kept for batch in synchroniser.process(frame)] + list(synchroniser.finish())
    bursts = [burst for batch in batches for burst in batch]
    assert [burst.seq for burst in bursts] == [*range(10), *range(33, 40)]
    assert all(
        burst.tags["stream"][-1]["offset"] == burst.metrics["sample"] == 3840 * burst.seq for burst in bursts
    )
    assert {"gaps": 1, "missed": 23}.items() <= synchroniser.summary().items()


RECEIVER = ["run", "ofdm_receiver", "--input", "x.cf32", "--out", "H.npy"]
TRANSMITTER = ["run", "ofdm_transmitter", "--out", "y.cf32"]


@pytest.mark.parametrize(
    ("arguments", "grid", "cause"),
    [
        ([*RECEIVER, *GRID], np.zeros((1, 2, 48)), "no pilots"),
        ([*TRANSMITTER, *GRID], np.ones((2, 2, 48)) * [[[1]], [[0]]], "port 1 of the grid has no pilots"),
        ([*RECEIVER, *GRID, "--skip-dc"], np.ones((1, 2, 64)), "do not fit in an FFT of 64"),
        ([*RECEIVER, *GRID], np.ones(48), "(ports, symbols, subcarriers)"),
        ([*RECEIVER, *GRID], np.full((1, 2, 48), np.nan), "NaN"),
        ([*RECEIVER, *GRID[:4]], None, "needs --cyclic-prefix and --burst-symbols"),
        ([*RECEIVER, *GRID, "--fft-size", "65536"], None, "at most 32768"),
        ([*RECEIVER, *GRID, "--cyclic-prefix", "0"], None, "at least 1"),
        ([*RECEIVER, *GRID, "--burst-symbols", "65535"], None, "over the limit"),
        ([*RECEIVER, *GRID, "--out", "grid.npy"], None, "it is the input"),
        ([*RECEIVER, *GRID, "--array", "4x4"], None, "16"),
        ([*RECEIVER, "--signal", CSIRS], None, "add --sample-rate"),
        ([*RECEIVER, "--signal", CSIRS, "--sample-rate", "7.68e6"], None, "too low"),
        ([*RECEIVER, "--signal", CSIRS, "--fft-size", "512"], None, "goes with --grid"),
        ([*TRANSMITTER, "--signal", CSIRS, "--sample-rate", "20e6"], None, "such as 23.04 MHz"),
        (
            [*RECEIVER, "--signal", CSIRS, "--sample-rate", "8.9e6"],
            None,
            "too wide to be resampled",
        ),
        ([*TRANSMITTER, "--signal", CSIRS, "--gain", "1e39"], None, "a gain of 1e+39"),
        ([*TRANSMITTER, *GRID, "--gain", "1e20"], np.full((1, 2, 48), 1e20), "a gain of 1e+20"),
        ([*TRANSMITTER, "--signal", CSIRS, "--rate", "1e-300"], None, "rate must be at least"),
        ([*TRANSMITTER, "--signal", "lte-crs:prbs=6"], None, "add cell=N"),
    ],
)
def test_bad_input_gives_one_line(tmp_path, capsys, arguments, grid, cause):
    (tmp_path / "x.cf32").write_bytes(bytes(80))
    np.save("grid.npy", np.ones((1, 2, 48)) if grid is None else grid)
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["grid.npy", "x.cf32"]
