"""The tables and the plot of docs/results.md. Each part takes a minute or two.

    python tools/bench/estimators.py [accuracy | arrays | oversampling | time | pilots | plot] [--data DIR]

DIR holds the outside data that docs/contributing.md lists; without it those rows are left out.
For times, set OPENBLAS_CORETYPE to SkylakeX or Haswell, or the old OpenBLAS in SPAMS runs slowly.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
from markdown_table import print_table
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

from streamblocks.estimators import EstimateWarning, create
from streamblocks.phy import (
    AntennaArray,
    Pilots,
    add_noise,
    channel_to_beamspace,
    nmse_db,
    normalised_error,
    saleh_valenzuela,
    spectral_efficiency,
)
from streamblocks.phy.channels.fading import FadingChannel
from streamblocks.phy.noise import complex_normal

ROOT = Path(__file__).parents[2]
COHERENCE = 600
METHODS = {
    "`dc-gpsr`": ("dc-gpsr", {}),
    "`oversampling=2`": ("dc-gpsr", {"oversampling": 2}),
    "`gridless`": ("gridless", {}),
    "`sbl`": ("sbl", {}),
    "`sbl`, memory": ("sbl", {"memory": True}),
    "`auto`, no memory": ("auto", {"memory": False}),
    "`auto`": ("auto", {}),
}


def many_paths(rng, count):
    """Fifteen paths around three directions, spread over 35 dB."""
    gains = complex_normal(rng, (count, 15)) * 10 ** (-rng.uniform(0, 35, (count, 15)) / 20)
    angles = np.repeat(rng.uniform(-1.3, 1.3, (count, 3)), 5, axis=1) + rng.laplace(0, 0.04, (count, 15))
    return gains[:, np.newaxis] @ AntennaArray.parse("256").steering(angles)


def fixed_clusters(rng, count):
    """Five clusters of twenty rays over 22 dB. The angles stay, and the gains are new in each burst."""
    angles = np.repeat(rng.uniform(-1.2, 1.2, 5), 20) + rng.laplace(0, 0.025, 100)
    gains = complex_normal(rng, (count, 100)) * np.repeat(10 ** (-np.linspace(0, 22, 5) / 20), 20)
    return gains[:, np.newaxis] @ AntennaArray.parse("64").steering(angles)


def channel_kinds(data, count):
    """Name -> (antenna-domain channels, the usual pilot length)."""
    rng = np.random.default_rng(1)
    kinds = {
        "16 beams (the paper)": (saleh_valenzuela(rng, count, keep_beams=16), 128),
        "3 paths": (saleh_valenzuela(rng, count), 128),
        "3 fading paths": (FadingChannel(seed=1).advance(count), 32),
        "15 paths": (many_paths(rng, count), 64),
        "3 new clusters": (saleh_valenzuela(rng, count, 64, subpaths=20, spread_deg=3), 32),
        "5 fixed clusters": (fixed_clusters(rng, count), 32),
        "Rayleigh": (complex_normal(rng, (count, 1, 64)), 32),
    }
    if (path := data / "raytraced_ula256.npy").exists():
        kinds["ray-traced"] = np.load(path)[:, np.newaxis], 64
    for profile in "AC":
        if (path := data / f"H_16x64_MIMO_CDL_{profile}_ULA_test.mat").exists():
            kinds[f"CDL-{profile}"] = loadmat(path)["hest"].transpose(2, 0, 1).reshape(-1, 1, 64), 32
    return kinds


def problem(channels, length, snr_db=30):
    S = Pilots.gaussian(channels.shape[-1], length, seed=2).measurement
    truth = channel_to_beamspace(channels)
    return S, add_noise(np.random.default_rng(3), truth @ S.T, snr_db), truth


def solve(method, options, S, bursts):
    return create(method, S, **options).estimate_bursts(bursts)


def accuracy(kinds):
    cases = [(name, length, 30) for name, (_, length) in kinds.items()]
    cases += [
        ("3 paths", 32, 30),
        ("16 beams (the paper)", 128, 10),
        ("ray-traced", 64, 10),
        ("CDL-C", 32, 10),
    ]
    rows = []
    for name in kinds:
        for _, length, snr_db in (case for case in cases if case[0] == name):
            S, bursts, truth = problem(kinds[name][0], length, snr_db)
            results = [solve(*method, S, bursts) for method in METHODS.values()]
            miss = np.median(results[-1].predicted_nmse) / np.median(
                normalised_error(results[-1].channel, truth)
            )
            errors = [f"{nmse_db(result.channel, truth):.1f}" for result in results]
            rows.append([name, S.shape[1], length, snr_db, *errors, f"{10 * np.log10(miss):+.1f}"])
    print_table(["Channel", "Nt", "L", "SNR", *METHODS, "predicted - true"], rows)


def one_burst_a_call(method, options, S, bursts):
    estimator = create(method, S, **options)
    estimator.warm_up()
    columns = [burst[0].astype(np.complex64) for burst in bursts]
    return lambda: [estimator.reset(), *map(estimator.estimate, columns)], len(columns)


def spams_omp(S, bursts, dtype):
    """The real and imaginary parts as two columns, 16 beams each."""
    import spams

    D = np.asfortranarray(S / np.linalg.norm(S, axis=0), dtype)
    scaled = bursts[:, 0] / np.abs(bursts).max(axis=2)
    pairs = [np.asfortranarray(np.stack([r.real, r.imag], axis=1), dtype) for r in scaled]
    return lambda: [spams.omp(X, D, L=16, eps=0.0, numThreads=1) for X in pairs], len(pairs)


def race(runners, rounds):
    """Each runner's mean microseconds per burst, in its quickest of several interleaved rounds."""
    times = np.empty((rounds, len(runners)))
    for row in times:
        for index, (run, count) in enumerate(runners):
            start = time.thread_time()
            run()
            row[index] = (time.thread_time() - start) / count * 1e6
    return [f"{microseconds:,.0f}" for microseconds in times.min(axis=0)]


def timing(kinds):
    rows = []
    for name, (channels, length) in kinds.items():
        S, bursts, _ = problem(channels, length)
        quick = [spams_omp(S, bursts, np.float32), spams_omp(S, bursts, np.float64)]
        quick += [one_burst_a_call(method, {}, S, bursts) for method in ("dc-gpsr", "gridless", "auto")]
        slow = [one_burst_a_call("auto", {"memory": False}, S, bursts[:100])]
        slow += [one_burst_a_call("sbl", {}, S, bursts[:10])]
        rows.append([name, length, *race(quick, 3), *race(slow, 1)])
    methods = ["`dc-gpsr`", "`gridless`", "`auto`", "`auto`, no memory", "`sbl`"]
    print_table(["Channel", "L", "SPAMS single", "SPAMS double", *methods], rows)


def oversampling(kinds):
    """DC-GPSR on and between the beams, and its time beside that of SPAMS."""
    rows, fine = [], {"oversampling": 2}
    for name, snr_db in (("3 paths", 30), ("3 paths", 10), ("ray-traced", 30)):
        if name in kinds:
            S, bursts, truth = problem(*kinds[name], snr_db)
            coarse, result = solve("dc-gpsr", {}, S, bursts), solve("dc-gpsr", fine, S, bursts)
            figures = nmse_db(coarse.channel, truth), nmse_db(result.channel, truth)
            predicted = 10 * np.log10(result.predicted_nmse.mean())
            times = race([one_burst_a_call("dc-gpsr", fine, S, bursts), spams_omp(S, bursts, np.float32)], 5)
            rows.append([name, len(S), snr_db, *(f"{each:.1f}" for each in (*figures, predicted)), *times])
    print_table(
        ["Channel", "L", "SNR", "Default", "`oversampling=2`", "Its prediction", "Its µs", "SPAMS µs"], rows
    )


def array_cases(data):
    """Name -> (antenna-domain channels, array, pilot length, pilot cycle, first burst that is scored)."""
    rng, rays = np.random.default_rng(1), np.load(data / "raytraced_paths.npz")
    waves = AntennaArray.parse("16x16").steering(rays["azimuth"], np.pi / 2 - rays["zenith"])
    gains = np.exp(1j * np.radians(rng.normal(0, 20, 256))) * 10 ** (rng.normal(0, 2, 256) / 20)
    uncalibrated = np.load(data / "raytraced_ula256.npy") * gains
    cases = {
        "Ray-traced paths": ((rays["gain"][:, np.newaxis] @ waves)[:, 0], "16x16", 64, 1, 0),
        "Urban macro": (np.load(data / "panel_uma.npy"), "8x4x2p", 32, 1, 0),
        "Ray-traced, gains off by 20° and 2 dB, from burst 200": (uncalibrated, "linear", 64, 1, 200),
    }
    for kind, name in ("ura", "8 x 8"), ("dis", "distributed"):
        channels = np.load(data / f"measured_{kind}.npy").transpose(0, 2, 1).reshape(-1, 64)
        cases[f"Measured, {name}"] = channels, "unknown", 32, 8, 0
    return cases


def arrays(data):
    rows = []
    for name, (channels, spec, length, cycle, first) in array_cases(data).items():
        pilots = Pilots.draw("complex-gaussian", channels.shape[1], length, seed=2, array=spec, cycle=cycle)
        matrices = pilots.matrix.reshape(cycle, -1, length)[np.arange(len(channels)) % cycle]
        truth = channels[:, np.newaxis]
        bursts = add_noise(np.random.default_rng(3), truth @ matrices, 30)
        given = {"array": pilots.array}
        results = [solve(method, given, pilots.measurement, bursts) for method in ("dc-gpsr", "auto")]
        sparse, auto = (normalised_error(pilots.array.to_antennas(r.channel), truth)[first:] for r in results)
        figures = sparse.mean(), auto.mean(), results[-1].predicted_nmse[first:].mean(), np.median(auto)
        # SPAMS takes only real matrices, so it is timed on real pilots of the same size.
        real = Pilots.draw("gaussian", channels.shape[1], length, seed=2, array=spec)
        peer = spams_omp(real.measurement, add_noise(np.random.default_rng(3), truth @ real.matrix, 30), "f4")
        times = race([one_burst_a_call("auto", given, pilots.measurement, bursts), peer], 5)
        rows.append([name, f"`{spec}`", length, cycle, *(f"{10 * np.log10(f):.1f}" for f in figures), *times])
    scores = ["`dc-gpsr`", "`auto`", "predicted", "`auto`, median"]
    print_table(["Channel", "Array", "L", "Cycle", *scores, "`auto`, µs", "SPAMS, µs"], rows)


def pilots(kinds):
    rows = []
    for name, (channels, _) in kinds.items():
        rates = {"dc-gpsr": {}, "auto": {}}
        for length in (8, 12, 16, 24, 32, 48, 64, 96, 128, 192):
            if length > 1.5 * channels.shape[-1]:
                break
            S, bursts, truth = problem(channels, length)
            for method, found in rates.items():
                if not found or max(found.values()) < np.log2(1001) * (
                    1 - length / COHERENCE
                ):  # it can still win
                    error = normalised_error(solve(method, {}, S, bursts).channel, truth)
                    found[length] = spectral_efficiency(error, 30, length, COHERENCE).mean()
        best = [(max(found, key=found.get), max(found.values())) for found in rates.values()]
        rows.append([name, *(cell for length, rate in best for cell in (length, f"{rate:.2f}"))])
    print_table(["Channel", "`dc-gpsr`: best L", "bit/s/Hz", "`auto`: best L", "bit/s/Hz"], rows)


def plot(kinds):
    from matplotlib.figure import Figure

    shown = [name for name in ("16 beams (the paper)", "3 paths", "ray-traced", "CDL-C") if name in kinds]
    styles = {
        "dc-gpsr": {"color": "#0072b2", "marker": "s"},
        "dc-gpsr:oversampling=2": {"color": "#cc79a7", "marker": "D"},
        "gridless": {"color": "#e69f00", "marker": "^"},
        "sbl": {"color": "#009e73", "marker": "v"},
        "auto": {
            "color": "black",
            "marker": "o",
            "markerfacecolor": "none",
            "markersize": 9,
            "linestyle": "--",
        },
    }
    figure = Figure(figsize=(2.8 * len(shown), 3.5), layout="constrained")
    snrs = (0, 10, 20, 30, 40)
    for axes, name in zip(figure.subplots(1, len(shown), sharey=True), shown, strict=True):
        channels, length = kinds[name]
        problems = [problem(channels[:: max(len(channels) // 150, 1)], length, snr_db) for snr_db in snrs]
        for method, style in styles.items():
            errors = [nmse_db(solve(method, {}, S, bursts).channel, truth) for S, bursts, truth in problems]
            axes.plot(snrs, errors, label=method, **{"markersize": 5, "linewidth": 1.4} | style)
        axes.set(
            title=f"{name}\n{channels.shape[-1]} antennas, {length} pilots", xlabel="SNR (dB)", xticks=snrs
        )
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("NMSE (dB), lower is better")
    figure.axes[0].legend(frameon=False, loc="lower left")
    figure.savefig(path := ROOT / "docs" / "images" / "estimators.png", dpi=110)
    print(path)


def main():
    parts = {
        "accuracy": accuracy,
        "oversampling": oversampling,
        "time": timing,
        "pilots": pilots,
        "plot": plot,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=[*parts, "arrays"], default="accuracy")
    parser.add_argument("--data", type=Path, default=os.environ.get("STREAMBLOCKS_DATA", "no data"))
    parser.add_argument("--bursts", type=int, default=200, help="of each simulated kind of channel")
    args = parser.parse_args()
    warnings.simplefilter("ignore", EstimateWarning)
    with threadpool_limits(1):
        if args.part == "arrays":
            arrays(args.data)
        else:
            parts[args.part](channel_kinds(args.data, args.bursts))


if __name__ == "__main__":
    main()
