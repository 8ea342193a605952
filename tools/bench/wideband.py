"""The figures of docs/results.md: accuracy, prediction, speed and scaling. Times are CPU time."""

import argparse
import os
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import scipy.fft
from markdown_table import print_table
from threadpoolctl import threadpool_limits

import streamblocks
from streamblocks.blocks import ChannelSource
from streamblocks.estimation.arrays import ArrayJob
from streamblocks.estimation.stream import StreamEstimator
from streamblocks.phy import FadingChannel, Pilots, add_noise, nmse_db, normalised_error
from streamblocks.phy.noise import complex_normal

METHODS = "auto:memory=false", "dc-gpsr", "lmmse", "window", "ls"
NAMES = ["auto", "its prediction", *METHODS[1:]]
RNG = np.random.default_rng(0)


def db(ratio):
    return 10 * np.log10(ratio)


def hear(pilots, H, snr_db):
    return add_noise(
        RNG, np.einsum("brnm,nm->brm", H[..., pilots.subcarriers], pilots.matrix), snr_db
    ).astype("F")


def comb(band, step):
    subcarriers = np.arange(0, band, step)
    return Pilots(np.ones((1, len(subcarriers))), subcarriers=subcarriers, band=band)


def simulated(count, **settings):
    return np.concatenate([batch.data for batch in ChannelSource(count=count, seed=1, **settings).generate()])


def scored(pilots, received, H, rx_array=None, at=slice(None)):
    results = [streamblocks.estimate(pilots, received, method, rx_array) for method in METHODS]
    errors = [nmse_db(result.channel[..., at], H) for result in results]
    return [f"{value:.1f}" for value in (errors[0], db(results[0].predicted_nmse.mean()), *errors[1:])]


def srs(data):
    file = dict(np.load(data / "sounding.npz"))
    return file, Pilots(file["P"], subcarriers=file["subcarriers"], band=3264)


def sounding(data):
    file, pilots = srs(data)
    rows = [
        [
            f"{file['channel'][case]}, {file['snr_db'][case]:g} dB",
            f"{file['rkhs_nmse_db'][case]:.1f}",
            *scored(
                pilots, file["R"][[case]], file["truth"][[case], :, None], "8x4x2p", file["truth_subcarriers"]
            ),
        ]
        for case in np.lexsort([file["snr_db"], file["channel"]])
    ]
    print_table(["Channel and SNR", "RKHS", *NAMES], rows)


def accuracy(data):
    paths = dict(np.load(data / "raytraced_paths.npz"))
    gain, delay, zenith, azimuth = (
        paths[key][paths["gain"].any(axis=1)][::3] for key in ("gain", "delay", "zenith", "azimuth")
    )
    row, column = np.indices((16, 16)).reshape(2, -1, 1, 1)
    waves = gain * np.exp(1j * np.pi * (row * np.cos(zenith) + column * np.sin(zenith) * np.sin(azimuth)))
    traced = (waves.swapaxes(0, 1) @ np.exp(-2j * np.pi * delay[..., None] * 480e3 * np.arange(64)))[:, None]
    clusters = simulated(20, antennas=64, subpaths=20, spread_deg=3, band=64)
    rows = []
    for name, H, array in (
        ("Ray-traced, 16x16", traced, "16x16"),
        ("Three clusters, 64 in line", clusters, None),
    ):
        pilots = Pilots.draw("complex-gaussian", H.shape[2], 128, 1, array=array, band=64)
        rows += [[f"{name}, {snr} dB", *scored(pilots, hear(pilots, H, snr), H)] for snr in (30, 10)]
    for name in ("ura", "dis"):
        H, pilots = np.load(data / f"measured_{name}.npy")[:, :, None].repeat(10, axis=0), comb(100, 2)
        rows.append([f"`measured_{name}.npy`, 5 dB", *scored(pilots, hear(pilots, H, 5), H, "unknown")])
    print_table(["Channel and SNR", *NAMES], rows)
    pilots = Pilots.draw("complex-gaussian", 256, 128, 1, array="16x16", band=64)
    result = streamblocks.estimate(pilots, hear(pilots, traced, 30), "dc-gpsr:oversampling=2")
    errors = normalised_error(result.channel, traced)
    print(f"Ray-traced, oversampling=2: mean {db(errors.mean()):.1f}, median {db(np.median(errors)):.1f}")


def prediction(_):
    H, rows = FadingChannel(256, 3, 1, doppler=0.1, band=64).advance(300), []
    pilots = Pilots.draw("gaussian", 256, 128, 1, band=64)
    for snr in (30, 20, 10):
        received = hear(pilots, H, snr)
        held, ahead = (streamblocks.estimate(pilots, received, predict=lead) for lead in (0, 1))
        hold, errors = (normalised_error(result.channel[:-1], H[1:]) for result in (held, ahead))
        figures = np.median(hold), np.median(errors), errors.mean(), ahead.predicted_nmse.mean()
        rows.append([f"{snr} dB", *(f"{db(each):.1f}" for each in figures)])
    print_table(["SNR", "Holding, median", "`predict=1`, median", "Its mean", "Its prediction"], rows)


def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def solver(pilots, received, method, rx_array):
    """A function of one burst and its number, warmed up."""
    stream = StreamEstimator(pilots, method, None, None, None, {})
    stream.start(ArrayJob(stream, received, rx_array).dtype)
    return lambda burst, seq=0: stream.solve(burst[None], [seq])


def speed(data):
    file, pilots = srs(data)
    samples, rows = complex_normal(RNG, (64, 4096), np.complex64), []
    alone = solver(pilots, file["R"], METHODS[0], "8x4x2p")

    def in_ffts(work):
        """Each burst is held against FFTs made just before it, since a machine's pace drifts."""
        return seconds(work) / np.median([seconds(lambda: scipy.fft.fft(samples)) for _ in range(3)])

    for case in np.lexsort([file["snr_db"], file["channel"]]):
        burst, tracked = file["R"][case], solver(pilots, file["R"], "auto", "8x4x2p")
        cleanest = file["R"][(file["channel"] == file["channel"][case]) & (file["snr_db"] == 10)][0]
        H = alone(cleanest).channel * np.exp(2j * np.pi * 0.01 * np.arange(48)).reshape(-1, 1, 1, 1)
        stream = hear(pilots, H, file["snr_db"][case])
        cold = np.median([in_ffts(lambda burst=burst: alone(burst)) for _ in range(5)])
        each = [in_ffts(lambda n=n, f=tracked, Y=stream: f(Y[n], n)) for n in range(len(stream))]
        rows.append(
            [
                f"{file['channel'][case]}, {file['snr_db'][case]:g} dB",
                f"{cold:.1f}",
                f"{np.mean(each[12:]):.1f}",
            ]
        )
    print_table(["Channel and SNR", "One symbol, in FFTs", "Tracked"], rows)


def scaling(_):
    rows = []
    for end, antennas, band in [
        ("receiving", *size) for size in ((16, 300), (16, 3264), (256, 300), (256, 3264))
    ] + [("sending", *size) for size in ((16, 300), (16, 3264), (256, 300), (256, 3264))]:
        H = simulated(3, antennas=antennas, paths=6, band=band)
        if end == "receiving":
            H, pilots = H.swapaxes(1, 2), comb(band, 4)
        else:
            pilots = Pilots.draw("complex-gaussian", antennas, band // 4, 1, band=band)
        received, cells = hear(pilots, H, 20), []
        for method in METHODS[:2]:
            solve = solver(pilots, received, method, None)
            taken = np.median([seconds(lambda burst=burst, solve=solve: solve(burst)) for burst in received])
            tracemalloc.start()
            solver(pilots, received, method, None)(received[0])
            cells += [f"{taken * 1e3:.1f}", f"{tracemalloc.get_traced_memory()[1] / 2**20:.1f}"]
            tracemalloc.stop()
        size = antennas * band
        rows.append([f"{antennas} {end}", band, f"{size * np.log(size) / (4800 * np.log(4800)):.0f}", *cells])
    print_table(["Antennas", "Subcarriers", "n log n", "auto, ms", "MiB", "dc-gpsr, ms", "MiB"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sounding, accuracy, prediction, speed, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[[], *parts], help="default: all")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("STREAMBLOCKS_DATA"), help="the outside data"
    )
    args = parser.parse_args()
    if args.data is None and set(args.parts or parts) - {"prediction", "scaling"}:
        parser.error("name the outside data with --data or STREAMBLOCKS_DATA")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in args.parts or parts:
            parts[name](args.data)
