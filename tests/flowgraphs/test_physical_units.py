"""A receiver's file carries its axes, and they give the channel's true delays and Doppler shifts."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from streamblocks.cli.main import main
from streamblocks.experiments import plot_estimates
from streamblocks.phy import Pilots, doppler_spectrum, rms_delay_spread
from tests.phy.ofdm import cells

RATE, SUBFRAMES = 7.68e6, 100


def two_peaks(shifts, power):
    is_peak = (power > np.roll(power, 1)) & (power > np.roll(power, -1))
    return np.sort(shifts[is_peak][np.argsort(power[is_peak])[-2:]])


@pytest.mark.parametrize(
    ("signal", "offset_hz"), [("lte-crs:prbs=25,cell=7,ports=1", 230), ("lte-crs", 400_230)]
)
def test_two_paths_come_out_at_their_delays_and_shifts(tmp_path, signal, offset_hz):

    wire = replace(
        cells.lte_link(rng := np.random.default_rng(0), 7, 25, 1, size=512),
        gains=np.ones((1, 1, 1)),
        delays=(0,),
    )
    (sent,) = cells.lte_samples(rng, wire, SUBFRAMES)
    time = np.arange(len(sent)) / RATE
    echo = np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * np.fft.fftfreq(len(sent), 1 / RATE) * 1.3e-6))
    air = (sent + echo * np.exp(2j * np.pi * 100 * time)) * np.exp(2j * np.pi * offset_hz * time)
    air += 0.01 * rng.standard_normal((len(air), 2)) @ [1, 1j]
    np.pad(air, (3840, 500)).astype(np.complex64).tofile(capture := tmp_path / "air.cf32")
    options = f"--signal {signal} --sample-rate {RATE} --centre-frequency 8e8 --method lmmse --inline".split()
    assert (
        main(["run", "ofdm_receiver", *options, "--input", str(capture), "--out", str(tmp_path / "H.mat")])
        == 0
    )

    file = {name: np.squeeze(each) for name, each in scipy.io.loadmat(tmp_path / "H.mat").items()}
    H, times, frequencies = file["H"], file["time_s"], file["frequency_hz"]
    assert (file["cell"], file["method"], file["centre_frequency_hz"]) == (7, "lmmse", 8e8)
    assert file["sample_rate_hz"] == RATE and frequencies[[0, 149, 150, -1]].tolist() == [
        -225e4,
        -15e3,
        15e3,
        225e4,
    ]
    assert times == pytest.approx(0.5e-3 + 1e-3 * (file["seq"] - file["seq"][0]), abs=1e-6)
    assert file["predicted_nmse"].shape == file["snr_db"].shape == (len(H),)
    assert rms_delay_spread(H, frequencies) == pytest.approx(0.65e-6, rel=0.05)
    assert two_peaks(*doppler_spectrum(H, times)) == pytest.approx([-50, 50], abs=3)
    as_received = H * np.exp(1j * file["carrier_phase_rad"])[:, np.newaxis]
    assert two_peaks(*doppler_spectrum(as_received, times)) == pytest.approx([230, 330], abs=3)

    figure = plot_estimates(tmp_path / "H.mat")
    assert {"Frequency (MHz)", "Delay (µs)", "Doppler shift (Hz)"} == {
        axes.get_xlabel() for axes in figure.axes
    }
    assert re.search(r"RMS spread 0.6[3-7]\d* µs", figure.axes[1].get_title())


def test_the_single_carrier_receivers_file_has_its_times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("P.npy", Pilots.gaussian(8, 16, seed=1).matrix)
    shared = [
        "--pilots",
        "P.npy",
        "--symbol-rate",
        "1e5",
        "--sample-rate",
        "2e6",
        "--bursts",
        "5",
        "--inline",
    ]
    assert main(["run", "iq_transmitter", *shared, "--simulate", "--out", "x.cf32"]) == 0
    assert main(["run", "iq_receiver", *shared, "--input", "x.cf32", "--method", "ls", "--out", "H.npz"]) == 0
    with np.load("H.npz") as file:
        assert np.diff(file["time_s"]) == pytest.approx(600 / 1e5, rel=1e-3)
        assert file["sample_rate_hz"] == 2e6 and "frequency_hz" not in file
