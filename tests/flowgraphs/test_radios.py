"""iq_receiver on what real radios deliver, and what it says about it."""

import json

import numpy as np
import pytest
import sigmf
from scipy.linalg import hadamard

from streamblocks.cli.main import main
from tests.gnuradio import gnuradio  # noqa: F401
from tests.phy.air import link, radio

# The command turns an estimator's warning into a line of its report.
MAY_WARN = pytest.mark.filterwarnings("always::streamblocks.estimators.EstimateWarning")

BURSTS = 60
RNG = np.random.default_rng(0)
GAUSSIAN, SQUARE = RNG.standard_normal((16, 32)), hadamard(16).astype(float)
FADING = link.three_paths(RNG, BURSTS, GAUSSIAN)
STILL = link.three_paths(RNG, 1, SQUARE).repeat(BURSTS, axis=0)
BENCHES = {"gaussian": (GAUSSIAN, FADING), "hadamard": (SQUARE, STILL)}

DC, IMBALANCE, CARRIER = {"dc_db": -10}, {"imbalance": True}, {"offset": 0.1}
PULSES = {
    "2": {"sampling": 2, "delay": 0.3, "ppm": 50},
    "2.5 with DC": {"sampling": 2.5, "delay": 0.5, "ppm": -50} | DC,
    "4 with an image": {"sampling": 4, "ppm": 50} | IMBALANCE,
    "2 off the carrier": {"sampling": 2, "delay": 0.8, "ppm": -50} | CARRIER,
    "4 with all": {"sampling": 4, "delay": 0.1, "ppm": 50, "bits": 8} | DC | IMBALANCE | CARRIER,
}
# For bare symbols: the impairment, and the words of the warning if it cannot be undone.
BARE = {
    "none": ({}, None),
    "half a symbol late": ({"delay": 0.5}, "timing is off"),
    "dc": (DC, None),
    "imbalance": (IMBALANCE, None),
    "clipping": ({"rail": 0.7}, "samples are clipped"),
    "echo": ({"echo_db": -10}, "an echo at -10 dB, about 1 symbol"),
    "carrier": (CARRIER, None),
}


@pytest.fixture(scope="module")
def recordings(gnuradio, tmp_path_factory):  # noqa: F811
    """By bench and impairment."""
    made = {}
    for bench, (pilots, channels) in BENCHES.items():
        radios = {name: each for name, (each, _) in BARE.items()} | (PULSES if bench == "gaussian" else {})
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder := tmp_path_factory.mktemp(bench))
            paths = radio.through_each(gnuradio, link.transmission(RNG, pilots, channels), radios.values())
        made |= {(bench, name): folder / path for name, path in zip(radios, paths, strict=True)}
    return made


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, pilots=GAUSSIAN, status=0):
        np.save("P.npy", pilots)
        assert main(["run", *line.split(), "--pilots", "P.npy", "--inline", "--json"]) == status
        printed, errors = capsys.readouterr()
        return errors if status else json.loads(printed)

    return run


def receive(run, source, options="", pilots=GAUSSIAN):
    report = run(f"iq_receiver --input {source} --out H.npy {options}", pilots)
    summaries = [block["summary"] for block in report["blocks"].values()]
    merged = {key: value for summary in summaries for key, value in summary.items()}
    return merged | report | {"warnings": [text for each in summaries for text in each.get("warnings", ())]}


def error_db(channels):
    return link.error_db(np.load("H.npy"), channels)


@pytest.mark.parametrize("name", PULSES)
def test_pulses_through_gnu_radio_cost_nothing_and_the_link_report_is_true(run, recordings, name):
    sent = PULSES[name]
    report = receive(run, recordings["gaussian", name], f"--samples-per-symbol {sent['sampling']}")
    assert (report["bursts"], report["warnings"]) == (BURSTS, [])
    assert error_db(FADING) < -36
    assert report["snr_db"] == pytest.approx(30, abs=1)
    assert report["carrier_offset"] == pytest.approx(sent.get("offset", 0), abs=1e-4)
    assert report["clock_offset_ppm"] == pytest.approx(sent["ppm"], abs=1)
    assert report["dc_db"] == pytest.approx(-10, abs=1) if "dc_db" in sent else report["dc_db"] < -50
    assert (
        report["image_db"] == pytest.approx(-22.8, abs=0.5)
        if "imbalance" in sent
        else report["image_db"] < -50
    )
    assert (report["clipped"], report["echo_db"] < -40) == (0, True)


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("name", BARE)
def test_the_prediction_holds_or_a_warning_names_the_cause(run, recordings, bench, name):
    (pilots, channels), (_, cause) = BENCHES[bench], BARE[name]
    report = receive(run, recordings[bench, name], pilots=pilots)
    assert report["bursts"] == BURSTS
    if cause:
        assert [cause in text for text in report["warnings"]] == [True]
    else:
        assert report["warnings"] == []
        assert error_db(channels) < min(-35, report["predicted_nmse_db"] + 5)


@MAY_WARN
@pytest.mark.parametrize("method", ["ls", "lmmse", "dc-gpsr", "dc-gpsr:sparsity=4", "gpsr", "sd", "gridless"])
def test_the_noise_that_square_pilots_hide_reaches_any_methods_prediction(run, method):
    link.impaired(RNG, link.transmission(RNG, SQUARE, STILL[:20]), snr_db=12).tofile("air.cf32")
    report = receive(run, "air.cf32", f"--method {method}", SQUARE)
    assert -3 < report["predicted_nmse_db"] - error_db(STILL[:20]) < 7


@MAY_WARN
@pytest.mark.parametrize("method", ["auto", "ls"])
def test_a_weak_link_is_blamed_and_not_the_channel(run, method):
    link.impaired(RNG, link.transmission(RNG, GAUSSIAN, FADING[:30]), snr_db=0).tofile("air.cf32")
    (warning,) = receive(run, "air.cf32", f"--method {method}")["warnings"]
    assert "link is too weak" in warning


@MAY_WARN
def test_a_limit_on_the_magnitude_is_warned_of_though_noise_hides_its_edge(run):
    rng = np.random.default_rng(0)
    symbols = link.transmission(rng, GAUSSIAN, FADING)
    link.impaired(rng, symbols / np.maximum(abs(symbols), 1)).tofile("air.cf32")
    report = receive(run, "air.cf32")
    assert "the samples are clipped" in report["warnings"][0]
    assert error_db(FADING) < report["predicted_nmse_db"] + 3


def as_integers(samples, code):
    levels = np.rint(0.2 * samples.view(np.float32) * 2 ** (8 * np.dtype(code).itemsize - 1))
    return (levels + 128 * (code == "u1")).astype(code)


@pytest.mark.parametrize(
    ("sampling", "stored", "name", "cause"),
    [
        (1, lambda x: 1j * x.conj(), "cf32", "I and Q are swapped"),
        (4, lambda x: x + 0.3, "cf32", "oversampled: bursts appear with --samples-per-symbol 4;"),
        (7.25, np.conj, "cf32", "conjugate the samples; and the stream is oversampled"),
        (3.1416, np.asarray, "cf32", "--samples-per-symbol 3.14"),
        (1, np.asarray, "cu8", "--sample-format cf32"),
        (2, np.asarray, "cs16", "--sample-format cf32; and the stream is oversampled"),
        (1, lambda x: as_integers(x, "<i2"), "cf32", "--sample-format cs16"),
        (1, lambda x: as_integers(x, "<i2"), "cs8", "--sample-format cs16"),
        (1, lambda x: as_integers(x, "u1"), "cs16", "--sample-format cu8"),
        (1, lambda x: x.astype(complex), "cf32", "--sample-format cf64"),
        (1, np.asarray, "cf64", "sample type is probably wrong"),
        (1, lambda x: np.hstack([x.T, -1j * x.T]), "cf32", "bursts appear with --vlen 2;"),
        (1, np.zeros_like, "cf32", "all zero"),
        (1, lambda x: link.gaussian(RNG, *x.shape).astype(x.dtype), "cf32", "samples; expected 32 pilots"),
    ],
)
def test_when_no_burst_is_found_the_cause_is_named(run, sampling, stored, name, cause):
    symbols = link.transmission(RNG, GAUSSIAN, FADING[:8])
    samples = symbols if sampling == 1 else link.shaped(symbols, sampling, delay=9, span=8)
    stored(link.impaired(RNG, samples, offset=0.003)).tofile(f"air.{name}")
    (warning,) = receive(run, f"air.{name}", "--method ls")["warnings"]
    assert cause in warning


@pytest.mark.parametrize("sample_rate", [2.5e5, 4.11e6], ids=["as it is", "resampled"])
def test_the_symbol_rate_is_enough_for_a_recording_that_knows_its_sample_rate(run, sample_rate):
    channel = "--simulate --keep-beams 0 --seed 1 --snr-db 30 --carrier-offset 0.2 --truth T.npy --bursts 12"
    sent = run(f"iq_transmitter {channel} --symbol-rate 1e5 --sample-rate {sample_rate} --out air.sigmf-meta")
    report = receive(run, "air.sigmf-meta", "--symbol-rate 1e5 --positions at.npy")
    assert sent["bursts"] == report["bursts"] == 12
    assert error_db(np.load("T.npy")) < -33
    assert (report["snr_db"], report["carrier_offset_hz"]) == pytest.approx((30, 20_000), abs=1.5)
    starts = [each["core:sample_start"] for each in sigmf.fromfile("air.sigmf-meta").get_annotations()]
    np.testing.assert_allclose(np.load("at.npy")[:, 1], starts, atol=1)


def test_the_transmitters_pulses_are_the_textbooks_to_their_very_end(run):
    run("iq_transmitter --bursts 3 --block-length 100 --samples-per-symbol 2.5 --out air.cf32")
    symbols = link.transmission(RNG, GAUSSIAN, np.eye(16)[np.newaxis].repeat(3, axis=0)).reshape(16, 3, 600)
    expected = link.shaped(symbols[..., :100].reshape(16, -1), 2.5, delay=12, span=12)
    samples = np.fromfile("air.cf32", np.complex64).reshape(-1, 16).T
    np.testing.assert_allclose(samples, expected, atol=0.02)


def test_a_receiver_that_joins_a_cycle_midway_uses_the_right_pilots(run):
    cycle, pulses = RNG.standard_normal((5, 16, 20)), "--samples-per-symbol 2"
    channel = "--simulate --keep-beams 0 --seed 1 --snr-db 30 --truth T.npy --bursts 20"
    run(f"iq_transmitter {channel} {pulses} --out air.cf32", cycle)
    np.fromfile("air.cf32", np.complex64)[3000:].tofile("late.cf32")
    receive(run, "late.cf32", f"{pulses} --method ls", cycle)
    assert error_db(np.load("T.npy")[3:]) < -20


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--input x.cf32 --symbol-rate 1e5", "sample rate is not known"),
        ("--input x.cf32 --symbol-rate 1e5 --sample-rate 1.1e5", "do not fit 1.1 samples per symbol"),
        ("--input x.cf32 --symbol-rate 1 --sample-rate 4 --samples-per-symbol 2", "leave one of them out"),
        ("--input x.cf32 --samples-per-symbol nan", "finite"),
        ("--input ipc://x --peer pdus --sample-format cs16", "pdus say their own type"),
    ],
)
def test_bad_rates_and_types_give_one_line(run, options, cause):
    np.zeros(100, np.complex64).tofile("x.cf32")
    assert cause in run(f"iq_receiver {options} --out H.npy", status=2).splitlines()[-1]
