"""Wideband channels through the blocks, the commands, the service, sweeps and pictures."""

import json
import runpy
from argparse import ArgumentParser

import numpy as np
import pytest
import zmq

from streamblocks import Flowgraph, Frame
from streamblocks.blocks import (
    BeamspaceTransform,
    ChannelSource,
    FadingChannelSource,
    PilotTransmitter,
    RateEvaluator,
)
from streamblocks.cli.main import main
from streamblocks.errors import InputError, WiringError
from streamblocks.experiments import Sweep, plot_estimates, run_sweep
from streamblocks.formats.arrays.axes import Layout
from streamblocks.formats.arrays.channels import arrange
from streamblocks.frame import Batch
from streamblocks.monitor.beams import beam_levels
from streamblocks.phy import AntennaArray, FadingChannel, Pilots
from tests.blocks.network import peers
from tests.blocks.network.peers import ANY_PORT, END, TIMEOUT, message, read_until_end
from tests.estimators.wideband.grids import comb, db, errors, hear, normal, taps
from tests.released import surface

peer = peers.peer


def channels(source):
    return np.concatenate([batch.data for batch in source.generate()])


@pytest.mark.parametrize("kind", [ChannelSource, FadingChannelSource])
def test_a_simulated_path_turns_with_its_delay(kind):
    settings = {"doppler": 1} if kind is FadingChannelSource else {}
    H = channels(kind(4, 1, 2000, 1, band=64, delay_spread=2, dtype=np.complex128, **settings))
    steps = H[..., 1:] / H[..., :-1]
    np.testing.assert_allclose(steps, np.broadcast_to(steps[:, :1, :1, :1], steps.shape), atol=1e-9)
    delays = -np.angle(steps[:, 0, 0, 0]) * 64 / (2 * np.pi)
    assert (delays.min() >= 0, delays.mean()) == (True, pytest.approx(2, rel=0.2))


def test_a_fading_band_does_not_depend_on_how_it_is_cut():
    whole, cut = (FadingChannel(4, 2, 1, doppler=0.5, band=8) for _ in range(2))
    np.testing.assert_allclose(whole.advance(50), np.concatenate([cut.advance(n) for n in (1, 30, 19)]))


def test_the_transmitter_and_the_transform_are_their_equations():
    rng = np.random.default_rng(0)
    pilots = Pilots(normal(rng, 2, 4, 6), subcarriers=rng.integers(0, 5, (2, 6)), band=5)
    batch = Batch("channel", [0, 1, 2], H := normal(rng, 3, 2, 4, 5))
    np.testing.assert_allclose(PilotTransmitter(pilots).process_batch(batch).data, hear(pilots, H))
    beams = np.fft.ifft(np.fft.fft(H, axis=2, norm="ortho"), axis=1, norm="ortho")
    np.testing.assert_allclose(BeamspaceTransform().process_batch(batch).data, beams)


def test_the_rates_are_means_over_the_subcarriers():
    H = np.ones((1, 1, 4, 2)) * [1, 3]
    estimate = H * [1, 0]
    evaluator = RateEvaluator(snr_db=10, pilot_length=5, coherence=10)
    (scores,) = evaluator.process_batch(Batch("channel", [0], estimate), Batch("channel", [0], H)).data
    rate = (1 - 5 / 20) * np.log2(1 + 10 * 1 / 5) / 2  # only the weak subcarrier is known
    np.testing.assert_allclose(scores, [0.9, rate, rate])


def test_a_flat_and_a_wideband_port_do_not_join():
    graph, evaluator = Flowgraph(), RateEvaluator(10, 4)
    graph.connect(ChannelSource(8, count=1, band=4), evaluator.port("estimate"))
    graph.connect(ChannelSource(8, count=1), evaluator.port("truth"))
    with pytest.raises(WiringError, match=r"gives channel \(1, 8\), but RateEvaluator.truth"):
        graph.run("inline")


@pytest.mark.parametrize(
    ("shape", "layout", "axes", "result"),
    [
        ((3, 2, 8, 10), {}, "bursts rx antennas subcarriers", (3, 2, 8, 10)),
        ((3, 8, 10), {}, "bursts antennas subcarriers", (3, 1, 8, 10)),
        ((3, 8, 10), {"rx_antennas": 8}, "bursts rx subcarriers", (3, 8, 1, 10)),
        ((2, 8, 10), {"rx_antennas": 2}, "rx antennas subcarriers", (1, 2, 8, 10)),
        ((10, 8, 3), {"subcarrier_axis": 0, "antennas": 8}, "subcarriers antennas bursts", (3, 1, 8, 10)),
        ((3, 8, 1, 10), {"rx_antennas": 8}, "bursts rx antennas subcarriers", (3, 8, 1, 10)),
    ],
)
def test_the_axes_of_stored_channels(shape, layout, axes, result):
    stored = np.arange(np.prod(shape)).reshape(shape)
    found, names = arrange("H", stored, Layout(band=10, **layout))
    assert (" ".join(names), found.shape) == (axes, result)
    np.testing.assert_array_equal(
        found[0, 0, 0], np.moveaxis(stored, names.index("subcarriers"), -1).reshape(-1, 10)[0]
    )


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"band": 7}, "no axis left for 7 subcarriers"),
        ({"band": 8}, "several axes"),
        ({"band": 8, "subcarrier_axis": 2}, "does not have 8 subcarriers"),
        ({"antenna_axis": 2, "subcarrier_axis": -1}, "both subcarriers and antennas"),
    ],
)
def test_axes_that_do_not_fit_are_refused(layout, message):
    with pytest.raises(InputError, match=message):
        arrange("H", np.ones((8, 8, 3)), Layout(**layout))


@pytest.fixture
def capture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pilots, rng = comb(), np.random.default_rng(1)
    H = taps(normal(rng, 2, 4, 1, 2), [1.5, 12], 240)
    np.savez("in.npz", P=pilots.matrix[0], subcarriers=pilots.subcarriers, R=hear(pilots, H, 30, rng))
    np.save("short.npy", pilots.subcarriers[1:])
    return H


ESTIMATE = "estimate --pilots in.npz --received in.npz --out H.npy "


def test_estimate_and_plot(capture, capsys):
    assert main((ESTIMATE + "--subcarriers in.npz --band 240 --json").split()) == 0
    assert json.loads(capsys.readouterr().out)["delay_window"] == [-7.5, 52.5]
    assert db(errors(np.load("H.npy"), capture)) < -38
    assert main(["plot", "H.npy", "--rx-array", "2x2"]) == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (ESTIMATE + "--subcarriers in.npz --band 200", "subcarrier 201 is outside the band"),
        (ESTIMATE + "--subcarriers short.npy", "a subcarrier for each of the 60 pilots"),
        (ESTIMATE + "--band 240", "need the list of their subcarriers"),
        (ESTIMATE + "--subcarriers in.npz --band 99999", "at most 32768"),
        (ESTIMATE + "--subcarriers in.npz --method gpsr", "flat channels only"),
        ("run downlink --band 8 --keep-beams 4", "never truncated"),
        ("run downlink --delay-spread 4", "needs a band"),
        ("run downlink --band 32768 --antennas 512", "over the limit"),
        ("sweep --band 8 --antennas 8 --channels sparse", "the model sparse is flat"),
        ("sweep --band 8 --antennas 8 --methods crb --channels fading", "only for paths channels"),
    ],
)
def test_bad_input_gets_one_line(capture, capsys, line, message):
    assert main(line.split()) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error


def test_the_service_answers_with_a_band(capture, peer):
    flowgraph = runpy.run_path(str(surface.SHIPPED_FLOWGRAPHS / "estimator_service.py"))
    flowgraph["options"](parser := ArgumentParser())
    line = f"--input {ANY_PORT} --output {ANY_PORT} --rx-array 2x2"
    line += " --pilots in.npz --subcarriers in.npz --band 240"
    with flowgraph["build"](parser.parse_args(line.split())).start("threads") as graph:
        blocks = graph.report().blocks
        client = peer(zmq.PUSH, blocks["FrameSource"].summary["endpoint"])
        for seq, burst in enumerate(np.load("in.npz")["R"]):
            client.send(message(seq, burst))
        client.send(END)
        answers = read_until_end(peer(zmq.PULL, blocks["FrameSink"].summary["endpoint"]))
        graph.wait(TIMEOUT)
    assert db(errors(np.array([answer["data"] for answer in answers]), capture)) < -38


def test_a_sweep_over_models_and_given_channels():
    given = taps(normal(np.random.default_rng(2), 3, 1, 8, 1), [0.5], 16)
    sources = {"paths": "paths", "fading": "fading", "given": given}
    sweep = Sweep(
        band=16, antennas=8, samples=3, snr_db=30, pilot_lengths=64, methods=["auto", "ls"], channels=sources
    )
    results = run_sweep(sweep, workers=1)
    assert results.setting["band"] == 16
    for name in sources:
        auto, ls = results.select(channel=name)
        assert auto.nmse_db < min(-33, ls.nmse_db)
        assert ls.spectral_efficiency < auto.spectral_efficiency < np.log2(1001)


@pytest.mark.parametrize("end", ["array", "rx_array"])
def test_a_path_shows_at_its_angle_and_delay(end):
    wave = AntennaArray.parse("16").steering(np.arcsin(0.25))
    H = taps(wave[None, :, None], [5], 64) if end == "array" else taps(wave.conj()[:, None, None], [5], 64)

    def peak(levels, x, y):
        row, column = np.unravel_index(np.argmax(levels), np.shape(levels))
        rows, columns = np.shape(levels)
        return x[0] + (column + 0.5) * (x[1] - x[0]) / columns, y[0] + (row + 0.5) * (y[1] - y[0]) / rows

    page = beam_levels(Frame("channel", 0, H), Frame("channel", 0, H))["delays"]
    delay, sine = peak(page["maps"]["estimate"], *((page[axis]["start"], page[axis]["end"]) for axis in "xy"))
    assert (delay, sine) == (pytest.approx(5, abs=0.1), 0.25)  # the page pools delays into cells
    (image,) = (image for axes in plot_estimates(H[None]).axes for image in axes.images)
    assert peak(image.get_array(), *np.reshape(image.get_extent(), (2, 2))) == pytest.approx((5, 0.25))
