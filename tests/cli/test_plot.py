"""`streamblocks plot`, and what its figures show."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamblocks.cli.main import main
from streamblocks.experiments import alignment, plot_estimates, waterfall
from streamblocks.formats.arrays import write_array
from streamblocks.phy import AntennaArray, FadingChannel, Pilots, add_noise, nmse_db

RESULTS = Path(__file__).parents[1] / "experiments" / "data"
# One path, which moves by a beam in each burst.
SINES = np.arange(-4, 6) / 16
H = np.exp(1j * np.pi * SINES[:, None, None] * np.arange(32)) * np.array([[1], [2j]])


def titled(figure, title):
    (axes,) = (axes for axes in figure.axes if axes.get_title() == title)
    return axes


def peaks(axes):
    """The x of the brightest cell in each row of an image, and the y of each row."""
    (image,) = axes.images
    levels, (left, right, bottom, top) = image.get_array(), image.get_extent()
    x = left + (levels.argmax(axis=1) + 0.5) * (right - left) / levels.shape[1]
    return x, bottom + (np.arange(len(levels)) + 0.5) * (top - bottom) / len(levels)


def test_a_path_shows_at_its_angle_and_the_error_at_its_level():
    figure = plot_estimates(1e-30 * H * [[1.1], [0.9]], truth=1e-30 * H, burst=2)
    np.testing.assert_allclose(peaks(titled(figure, "Estimate")), [SINES, range(10)])
    for line in titled(figure, "Burst 2").lines:
        x, level = line.get_data()
        expected = {"truth": 0, "estimate": 10 * np.log10((1.1**2 + 4 * 0.9**2) / 5), "error": -20}[
            line.get_label()
        ]
        assert (x[level.argmax()], level.max()) == pytest.approx((SINES[2], expected))
    assert figure.get_suptitle().endswith("NMSE -20.0 dB")
    (errors,) = figure.axes[-1].lines
    np.testing.assert_allclose(errors.get_ydata(), [-20] * 10)


def test_a_panels_map_has_the_path_at_its_direction():
    array, up, across = AntennaArray.parse("4x8x2p", (1.0, 0.5)), 0.25, -0.5
    channel = array.steering(np.arcsin(across / np.sqrt(1 - up**2)), np.arcsin(up))[1]
    axes = titled(plot_estimates(channel, array=array), "Estimate, burst 0")
    row = axes.images[0].get_array().max(axis=1).argmax()
    assert np.array(peaks(axes))[:, row] == pytest.approx([across, up])


def test_a_long_stream_is_averaged_however_it_is_cut(monkeypatch):
    monkeypatch.setattr(waterfall, "MAX_ROWS", 4)
    monkeypatch.setattr(alignment, "_VALUES_AT_ONCE", 2 * H[0].size)
    powers = waterfall.measure_beams(H[..., None], None, AntennaArray.parse("32"), 5)
    power = np.fft.fftshift((abs(np.fft.fft(H, norm="ortho")) ** 2).sum(axis=1), -1)
    means = [power[first : first + 3].mean(axis=0) for first in range(0, 10, 3)]
    np.testing.assert_allclose(powers.waterfall["estimate"], means, atol=1e-9)
    np.testing.assert_allclose(powers.burst["estimate"][0], power[5], atol=1e-9)


BURSTS = np.arange(10)[:, None, None, None]
LINKS = {
    "a gain of -34.0 dB and a phase of 90°": 0.02j,
    "a gain of -0.9 dB and a phase of 0°": 0.9,
    "a gain of 60.0 dB and each burst's phase": 1000 * np.exp(1j * BURSTS),
    "each burst's gain and phase": (1 + BURSTS) * np.exp(1j * BURSTS),
    "each burst's gain, phase and delay": 3 * np.exp(0.37j * (BURSTS - 4) * np.arange(24)),
}


def scores_in(title):
    return [float(each) for each in re.findall(r"NMSE (\S+) dB", title)]


@pytest.mark.parametrize(("band", "allowance"), [*((24, each) for each in LINKS), (1, [*LINKS][2])])
def test_what_a_link_does_is_allowed_for_and_named(band, allowance):
    truth = FadingChannel(32, seed=1, rx_antennas=2, band=24).advance(10)[..., :band]
    estimates = add_noise(np.random.default_rng(0), truth, 40) * LINKS[allowance]
    shape = truth.shape[: 3 if band == 1 else 4]
    figure = plot_estimates(estimates.reshape(shape), truth=truth.reshape(shape))
    assert f"up to {allowance};" in figure.get_suptitle()
    assert scores_in(figure.get_suptitle()) == pytest.approx([-40, nmse_db(estimates, truth)], abs=0.5)
    assert titled(figure, "Error" + ", burst 9" * (band > 1)).images[0].get_array().max() < -35


@pytest.mark.parametrize(("shape", "noise"), [((9, 1, 32), 0.1), ((9, 1, 1), 0.1), ((9, 1, 4, 16), 30)])
def test_an_error_of_the_estimators_own_is_not_explained_away(shape, noise):
    truth, error = np.random.default_rng(0).standard_normal((2, *shape, 2)) @ [1, 1j]
    title = plot_estimates(truth + noise * error, truth=truth).get_suptitle()
    assert scores_in(title) == pytest.approx([nmse_db(truth + noise * error, truth)], abs=0.06)


def test_estimates_from_a_weak_link_get_the_score_of_a_strong_one(plot):
    np.save("P.npy", Pilots.gaussian(32, 48, seed=1).matrix)
    scores = []
    for gain in (1, 0.02):
        for line in (
            f"iq_transmitter --simulate --gain {gain} --snr-db 40 --seed 1 --truth T.npy --out x.cf32",
            "iq_receiver --input x.cf32 --method ls --out H.npy",
        ):
            assert main(["run", *line.split(), "--pilots", "P.npy", "--bursts", "8", "--inline"]) == 0
        plot("H.npy --truth T.npy --out a.svg")
        scores.append(scores_in(Path("a.svg").read_text())[0])
    assert scores[1] == pytest.approx(scores[0], abs=3) and scores[1] < -30


@pytest.fixture
def plot(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    np.save("H.npy", H)
    shutil.copy(RESULTS / "version-1.csv", "sweep.csv")

    def plot(line, status=0):
        assert main(["plot", *line.split()]) == status
        return capfd.readouterr().err

    return plot


def test_the_command_draws_either_kind_of_file(plot):
    write_array("$a$.csv", 0.9 * H.reshape(-1, 32))
    plot("$a$.csv --truth H.npy --out a.svg")
    assert all(words in Path("a.svg").read_text() for words in (r"\$a\$.csv, 10 bursts", "NMSE -20.0 dB"))
    plot(f"{RESULTS}/version-1.json --metric spectral_efficiency --out b.svg")
    assert "Spectral efficiency" in Path("b.svg").read_text()
    for _ in range(2):
        plot("sweep.csv")
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.npy", "no such file"),
        ("photo.npy", "photo.png exists and is not a figure of ours"),
        ("H.npy --out H.npy", "it is the input"),
        ("H.npy --out a.gif", "must end in .png"),
        ("H.npy --truth photo.npy", "(10, 2, 32) and the true channels are (9, 2, 32)"),
        ("H.npy --truth holes.npy", "the true channels hold NaN or infinity, first in burst 4"),
        ("H.npy --array 4x4", "4x4 has 16 antennas, but the estimates (10, 2, 32) have 32"),
        ("H.npy --burst 10", "burst must be at most 9"),
        ("H.npy --metric nmse_db", "--metric is for the results of a sweep"),
        ("sweep.csv --truth H.npy", "--truth is for estimates"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(plot, line, cause):
    np.save("photo.npy", H[1:])
    np.save("holes.npy", np.where(SINES[:, None, None] == 0, np.nan, H))
    Path("photo.png").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in plot(line, status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
