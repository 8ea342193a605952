"""ofdm_receiver on LTE and NR cells of which it is told nothing. tools/bench/cells.py has the long tables."""

import json
import struct
import zlib

import numpy as np
import pytest
from scipy.signal import resample

from streamblocks import Frame
from streamblocks.blocks import OfdmSynchroniser
from streamblocks.cli.main import main
from streamblocks.experiments import plot_estimates
from streamblocks.phy.ofdm import nr_ssb
from tests.phy.ofdm import capture, cells, link

N78 = 3512.64e6  # a point of the synchronisation raster


@pytest.fixture
def receive(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(signal, samples, rate, *options, method="ls", inline=True):
        if isinstance(samples, np.ndarray):
            samples.T.astype(np.complex64).tofile("x.cf32")
            samples, options = "x.cf32", ["--vlen", len(samples), *options]
        words = ["--signal", signal, "--input", samples, "--method", method, *options]
        words += ["--sample-rate", rate] * bool(rate) + ["--inline"] * inline
        capsys.readouterr()
        outputs = ["--out", "H.npy", "--positions", "at.npy", "--json"]
        assert main(["run", "ofdm_receiver", *outputs, *map(str, words)]) == 0
        report = json.loads(capsys.readouterr().out)
        return report["blocks"]["OfdmSynchroniser"]["summary"] | report

    return run


def as_bytes(samples):
    return np.rint(25 * samples.view("f4")).astype("i1")


def lte_error_db(channel, scale=1.0):
    """Of the worst subframe, on the central subcarriers that were estimated."""
    estimates, times = np.load("H.npy"), np.load("at.npy")[:, 1:3].sum(axis=1) * scale
    truth = channel.channels(times, channel.grid.shape[1] // 10) * scale**-0.5
    edge = (truth.shape[-1] - estimates.shape[-1]) // 2
    truth = truth[..., edge : truth.shape[-1] - edge]
    return max(link.error_db(one[None], true[None]) for one, true in zip(estimates, truth, strict=True))


def beam_errors_db(channels):
    estimates, beams = np.load("H.npy"), np.load("at.npy")[:, 5]
    return [
        capture.error_db(estimates[beams == beam].swapaxes(1, 2), channel, np.arange(240))
        for beam, channel in zip(np.unique(beams), channels, strict=True)
    ]


@pytest.mark.parametrize(
    ("name", "signal", "rate", "facts", "shape"),
    [
        ("lte_hackrf.cs8", "lte-crs", 19.2e6, {"cell": 301, "prbs": 100, "duplex": "FDD"}, (39, 1, 2, 1200)),
        ("lte_one_port.cf32", "lte-crs", 1.92e6, {"cell": 1, "prbs": 6, "ports": 1}, (10, 1, 1, 72)),
        ("nr_n78.cf32", "nr-ssb", 46.08e6, {"cell": 500, "ssb_frequency_hz": N78}, (1, 1, 1, 240)),
    ],
)
def test_real_cells(outside_data, receive, name, signal, rate, facts, shape):
    report = receive(signal, outside_data / name, rate, "--centre-frequency", 3502.8e6)
    assert facts.items() <= report.items() and not report["warnings"]
    assert np.load("H.npy").shape == shape
    if signal == "nr-ssb":
        assert report["ssb_indices"] == [0] and abs(np.load("at.npy")[0, 1] - 357_802) <= 3


@pytest.mark.parametrize(
    ("prbs", "ports", "prefix"),
    [(6, 4, "extended"), (15, 1, "extended"), (25, 4, "normal"), (50, 2, "extended"), (75, 1, "normal")],
)
def test_width_ports_and_prefix_are_found(receive, prbs, ports, prefix):
    rng, cell = np.random.default_rng(prbs), 500 - 5 * prbs - ports
    channel = cells.lte_link(rng, cell, prbs, ports, prefix, lead=-700)
    report = receive("lte-crs", cells.lte_samples(rng, channel, 11, 25, -19e3), channel.fft_size * 15e3)
    found = [report[key] for key in ("cell", "prbs", "ports", "prefix", "duplex", "bursts", "warnings")]
    assert found == [cell, prbs, ports, prefix, "FDD", 10, []]
    assert report["carrier_offset_hz"] == pytest.approx(-19e3, abs=30)
    assert lte_error_db(channel) < -15


@pytest.mark.parametrize("tdd", [*range(7), None])
def test_only_symbols_with_the_reference_signal_are_used(receive, tdd):
    rng, mbsfn = np.random.default_rng(tdd or 9), {None: [1, 7, 8], 2: [4]}.get(tdd, [])
    prefix, dwpts = "extended" if tdd == 4 else "normal", (3, 9, 10, 12, 8, 6, 11)[tdd or 0]
    channel = cells.lte_link(rng, 77, 6, 2, prefix, tdd, dwpts, mbsfn)
    report = receive("lte-crs", cells.lte_samples(rng, channel, 20, 25, 4e3), 1.92e6)
    assert (report["duplex"], report.get("tdd_configuration")) == ("FDD" if tdd is None else "TDD", tdd)
    assert (report.get("mbsfn_subframes", []), report["missed"], report["warnings"]) == (mbsfn, 0, [])
    downlink = [each for each in range(20) if tdd is None or cells.TDD[tdd][each % 10] != "U"]
    assert np.load("at.npy")[:, 0].tolist() == downlink
    assert lte_error_db(channel) < -14


@pytest.mark.filterwarnings("always::streamblocks.estimators.EstimateWarning")
@pytest.mark.parametrize(
    ("weaker", "lead"), [(103, 0), (321, 0), (205, -3210)], ids=["same PSS", "in step", "apart"]
)
def test_a_cell_that_is_6_db_weaker_is_listed_and_can_be_picked(receive, weaker, lead):
    rng = np.random.default_rng(weaker)
    strong, weak = cells.lte_link(rng, 100, 25), cells.lte_link(rng, weaker, 25, lead=lead)
    samples = cells.lte_samples(rng, weak, 21, None, 8e3)[:, : 20 * 5760] / 2
    samples += cells.lte_samples(rng, strong, 20, 25, 8e3)
    report = receive("lte-crs", samples, 5.76e6)
    ((other, level),) = [(each["cell"], each["relative_db"]) for each in report["other_cells"]]
    assert (report["cell"], report["bursts"], other) == (100, 20, weaker) and -9 < level < -3
    report = receive(f"lte-crs:cell={weaker}", samples, 5.76e6, method="lmmse")
    assert (report["cell"], report["prbs"], report["ports"]) == (weaker, 25, 2) and report["bursts"] >= 19
    weak.gains /= 2
    assert lte_error_db(weak) < -3
    assert "saw cell 100" in receive("lte-crs:cell=7", samples, 5.76e6)["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "prbs", "rate", "offset_hz", "estimated", "note"),
    [
        ("", 100, 20e6, 0, 100, None),
        ("", 25, 2.048e6, 5e3, 9, "the capture holds the central 9"),
        ("", 15, 10e6, -2.345e6, 15, None),
        (":prbs=6", 15, 3.84e6, 0, 6, "wider than prbs=6"),
    ],
    ids=["HackRF", "RTL-SDR", "tuned aside", "too few given"],
)
def test_any_rate_and_tuning(receive, keys, prbs, rate, offset_hz, estimated, note):
    rng = np.random.default_rng(3)
    channel = cells.lte_link(rng, 301, prbs)
    samples = resample(cells.lte_samples(rng, channel, 10, 25), round(rate / 100), axis=1)
    samples *= np.exp(2j * np.pi * offset_hz / rate * np.arange(samples.shape[1]))
    report = receive(f"lte-crs{keys}", samples, rate)
    assert (report["prbs"], report["bursts"]) == (estimated, 10)
    assert [note in text for text in report["warnings"]] == [True] * bool(note)
    assert report["carrier_offset_hz"] == pytest.approx(offset_hz, abs=30)
    assert lte_error_db(channel, channel.fft_size * 15e3 / rate) < -15


def test_a_louder_carrier_next_door_does_no_harm(receive):
    rng = np.random.default_rng(12)
    loud, wanted = (cells.lte_link(rng, cell, 15, size=512, lead=-cell * 50) for cell in (10, 20))
    samples = cells.lte_samples(rng, wanted, 12, 20, 1.503e6)
    samples += 3 * cells.lte_samples(rng, loud, 12, None, -1.6e6)[:, : samples.shape[1]]
    report = receive("lte-crs:cell=20", samples, 7.68e6)
    assert (report["bursts"], report["other_cells"][0]["cell"]) == (11, 10) and lte_error_db(wanted) < -10


def test_two_subframes_of_a_cell_are_enough(receive):
    rng = np.random.default_rng(13)
    samples = cells.lte_samples(rng, cells.lte_link(rng, 10, 6), 4, 20)[:, 2 * 1920 :]
    assert receive("lte-crs", samples, 1.92e6)["bursts"] == 2


def test_dropped_samples_cost_their_subframes_and_are_reported(receive):
    rng = np.random.default_rng(4)
    channel = cells.lte_link(rng, 301, 25)
    samples = np.delete(
        cells.lte_samples(rng, channel, 30, 11, load=0), np.r_[60_000:60_307, 120_000:121_229], 1
    )
    report = receive("lte-crs", samples, 5.76e6)
    assert set(range(30)) - set(np.load("at.npy")[:, 0]) <= {10, 20, 21} and report["missed"] >= 2
    first, second = report["dropped_samples"]
    assert first["after"] < 60_000 < first["before"] and second["after"] < 119_693 < second["before"]
    assert (first["samples"], second["samples"]) == pytest.approx((307, 1229), abs=1)
    assert np.load("at.npy")[:, 4].min() > 8
    assert ["samples are missing" in text for text in report["warnings"]] == [True]


@pytest.mark.parametrize(("bits", "code"), [(16, "<i2"), (24, "<i4")])
def test_an_sdrangel_recording_has_its_rate_and_frequency(receive, tmp_path, bits, code):
    samples, channels = cells.nr_capture(
        np.random.default_rng(5), 9, N78, N78, 7.68e6, beams=[1], periods=1, snr_db=30
    )
    header = struct.pack("<IQQII", 7_680_000, int(N78), 0, bits, 0)
    values = np.rint(samples.view(np.float32) * 2 ** (bits - 4)).astype(code)
    (tmp_path / "x.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + values.tobytes())
    report = receive("nr-ssb", "x.sdriq", None)
    assert report["ssb_frequency_hz"] == N78
    assert report["ssb_power_db"] == [pytest.approx(10 * np.log10(np.mean(abs(channels / 8) ** 2)), abs=0.5)]


def test_the_plot_shows_each_beams_power_and_echo(receive):
    options = {"beams": [1, 2], "levels": [1, 0.5], "periods": 1, "snr_db": 30}
    samples, _ = cells.nr_capture(np.random.default_rng(5), 9, N78, N78, 7.68e6, **options)
    report = receive("nr-ssb", samples, 7.68e6, "--out", "H.npz")
    assert report["ssb_delay_spread_us"] == pytest.approx([0.667 * 0.9 * 0.19**0.5] * 2, rel=0.1)
    rows = {axes.get_title(): axes for axes in plot_estimates("H.npz").axes}
    tops = [bar.get_y() + bar.get_height() for bar in rows["Power of each beam"].patches]
    assert tops == pytest.approx([0, -6], abs=0.5)
    for line, top in zip(rows["Delay profile of each beam"].lines, (0, -6), strict=True):
        assert np.interp([0, 0.667], *line.get_data()) == pytest.approx([top, top - 6.3], abs=1.5)


def test_eight_beams_at_0_db_with_the_carrier_20_ppm_off(receive):
    tuned_to = N78 - 2.5e6
    samples, channels = cells.nr_capture(np.random.default_rng(6), 1007, N78, tuned_to, 15.36e6, ppm=20)
    report = receive("nr-ssb", samples, 15.36e6, "--centre-frequency", tuned_to, method="auto")
    assert (report["cell"], report["ssb_frequency_hz"], report["ssb_indices"]) == (1007, N78, [*range(8)])
    assert report["carrier_offset_hz"] == pytest.approx(20e-6 * tuned_to, abs=200)
    assert np.load("at.npy")[:, 5].tolist() == [*range(8)] * 2
    assert max(beam_errors_db(channels)) < -13


@pytest.mark.parametrize(
    ("sent_at", "options", "is_told"),
    [
        (2154.25e6, {"scs": 15, "beams": [0, 3], "ppm": 28, "antennas": 2}, True),
        (
            N78 + 12_345,
            {"firsts": (4, 8, 16, 20), "beams": [0, 1, 6], "pss_db": 3, "levels": [1, 0.1, 1]},
            False,
        ),
    ],
    ids=["nearer to another point of the raster", "case B with a louder PSS and no tuning"],
)
def test_each_beam_has_its_own_channel(receive, sent_at, options, is_told):
    rng, tuned_to = np.random.default_rng(7), sent_at + 1e5
    samples, channels = cells.nr_capture(rng, 334, sent_at, tuned_to, 7.68e6, snr_db=40, periods=1, **options)
    report = receive("nr-ssb", samples, 7.68e6, *["--centre-frequency", tuned_to] * is_told, method="auto")
    assert (report["ssb_indices"], report.get("ssb_frequency_hz")) == (
        options["beams"],
        sent_at if is_told else None,
    )
    assert report["ssb_power_db"] == pytest.approx(
        10 * np.log10(np.mean(abs(channels) ** 2, axis=(1, 2))), abs=0.5
    )
    assert np.load("H.npy").shape[1:] == (len(samples), 1, 240) and max(beam_errors_db(channels)) < -30


def test_dropped_samples_cost_one_block(receive):
    samples, _ = cells.nr_capture(np.random.default_rng(8), 2, N78, N78, 7.68e6, beams=range(4), snr_db=20)
    cut = 2 * 3840 + 9 * 274  # between the PSS and the SSS of the second block
    report = receive("nr-ssb", np.delete(samples, np.s_[cut : cut + 100], 1), 7.68e6)
    assert np.load("at.npy")[:, 5].tolist() == [0, 2, 3, 0, 1, 2, 3]
    assert [each["samples"] for each in report["dropped_samples"]] == [100]


@pytest.mark.parametrize("cell", [2, 1007])
def test_the_blocks_that_we_send_are_those_of_py3gpp(cell):
    grid = nr_ssb(cell=cell, beams=8).grid.dense()[0]
    for beam, first in enumerate(np.add.outer(14 * np.arange(4), [2, 8]).ravel()):
        ours, theirs = grid[first : first + 4], cells.ssb_grid(np.random.default_rng(0), cell, beam)
        assert np.count_nonzero(ours) == 2 * 127 + 144
        np.testing.assert_allclose(ours[ours != 0], theirs[ours != 0], atol=1e-6)


def test_our_own_blocks_across_processes(receive):
    sender = "ofdm_transmitter --signal nr-ssb:cell=5,scs=15,period=5,carrier=2154.25e6 --bursts 12 --inline"
    assert main(["run", *sender.split(), "--out", "x.sigmf-meta"]) == 0
    report = receive("nr-ssb", "x.sigmf-meta", None, inline=False)
    assert np.load("at.npy")[:, 5].tolist() == [0, 1, 2, 3] * 3 and not report["warnings"]
    np.testing.assert_allclose(abs(np.load("H.npy")), np.ones((12, 1, 1, 240)), atol=0.02)


@pytest.mark.parametrize(
    ("signal", "stored", "told", "cause"),
    [
        ("lte-crs", np.conj, 1, "I and Q are swapped"),
        ("lte-crs", lambda x: np.stack([x, 0.5j * x], axis=2).reshape(1, -1), 1, "--vlen 2"),
        ("lte-crs", lambda x: (3000 * x.view("f4")).astype("i2").view("c8"), 1, "--sample-format cs16"),
        (
            "lte-crs",
            lambda x: as_bytes(x).view("i2").astype("f4").view("c8") / 2**15,
            1,
            "--sample-format cs8",
        ),
        ("lte-crs", np.asarray, 1.2, "--sample-rate 1.92e6"),
        ("nr-ssb", np.conj, 1, "I and Q are swapped"),
        ("nr-ssb", lambda x: link.gaussian(np.random.default_rng(0), *x.shape), 1, "only noise"),
    ],
)
def test_when_no_cell_is_found_the_cause_is_named(receive, signal, stored, told, cause):
    rng = np.random.default_rng(9)
    if signal == "lte-crs":
        samples, rate = cells.lte_samples(rng, cells.lte_link(rng, 10, 6), 12, 20), 1.92e6
    else:
        samples, rate = cells.nr_capture(rng, 3, N78, N78, 7.68e6, snr_db=20, periods=1)[0], 7.68e6
    report = receive(signal, stored(samples), told * rate)
    assert "cell" not in report and cause in report["warnings"][-1]


def test_signed_bytes_that_are_read_as_unsigned_are_warned_of(receive, tmp_path):
    rng = np.random.default_rng(11)
    as_bytes(cells.lte_samples(rng, cells.lte_link(rng, 10, 6), 6, 20)).tofile(tmp_path / "x.cu8")
    assert "cs8 and cu8 are confused" in receive("lte-crs", "x.cu8", 1.92e6)["warnings"][0]


def test_a_cell_that_starts_after_noise_and_a_tone_is_the_first_to_be_found():
    rng, synchroniser = np.random.default_rng(10), OfdmSynchroniser("lte-crs")
    noise = 0.1 * link.gaussian(rng, 1, 6 * 76_800 + 5000)
    noise[:, :70_000] += np.exp(0.3j * np.arange(70_000))
    samples = np.hstack([noise, cells.lte_samples(rng, cells.lte_link(rng, 10, 6), 50, 20)])
    synchroniser.start()
    frame = Frame("iq", 0, samples, tags={"stream": [{"offset": 0, "key": "rx_rate", "value": 1.92e6}]})
    bursts = [burst for batch in [*synchroniser.process(frame), *synchroniser.finish()] for burst in batch]
    assert [burst.metrics["sample"] for burst in bursts] == [*range(noise.shape[1], samples.shape[1], 1920)]
    assert "other_cells" not in synchroniser.summary()
