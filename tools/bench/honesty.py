"""The honesty table of docs/results.md: `auto` on inputs that are meant to catch it out.

    python tools/bench/honesty.py [WORD ...] [--data DIR] [--seed N]

Words pick the rows that hold them. Rows that need the files of DIR are left out without it.
"""

import argparse
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markdown_table import print_table
from scipy.linalg import dft, hadamard, toeplitz
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from streamblocks.estimators import create
from streamblocks.phy import AntennaArray, FadingChannel, Pilots, normalised_error, saleh_valenzuela
from streamblocks.phy.noise import complex_normal

BURSTS = 300
WARNINGS = {"directions": "the pilots", "noise cannot": "the noise", "not sparse": "not sparse"}


class Case(NamedTuple):
    """Channels (bursts, Nt), and pilots or their length. `colour` turns white noise into the noise."""

    channels: np.ndarray
    pilots: np.ndarray | int
    snr_db: float = 30
    array: str = "linear"
    cycle: int = 1
    colour: object = None


def simulated_cases(rng):
    def paths(antennas=256, **options):
        return saleh_valenzuela(rng, BURSTS, antennas, **options)[:, 0]

    def rayleigh(antennas, count=BURSTS):
        return complex_normal(rng, (count, antennas))

    def still(channels, scenes=15):
        return channels[:scenes].repeat(BURSTS // scenes, axis=0)

    def gains(degrees, decibels=0, antennas=256):
        return np.exp(1j * np.radians(rng.normal(0, degrees, antennas))) * 10 ** (
            rng.normal(0, decibels, antennas) / 20
        )

    def near_field(nearest, farthest):
        across = (np.arange(256) - 127.5) / 2
        distance, angle = rng.uniform(nearest, farthest, (BURSTS, 3, 1)), rng.uniform(-1, 1, (BURSTS, 3, 1))
        travelled = np.hypot(distance * np.cos(angle), distance * np.sin(angle) - across)
        return (complex_normal(rng, (BURSTS, 3, 1)) * np.exp(-2j * np.pi * travelled)).sum(axis=1)

    def on_panel(spec):
        waves = AntennaArray.parse(spec).steering(*rng.uniform(-1, 1, (2, BURSTS, 3)))
        return (complex_normal(rng, (BURSTS, 3, 1)) * waves).sum(axis=1)

    def correlated(noise):
        return lfilter([0.19**0.5], [1, -0.9], noise)

    def with_tone(noise):
        return noise + 10**0.5 * np.exp(
            1j * (0.7 * np.arange(noise.shape[1]) + rng.uniform(0, 7, (len(noise), 1)))
        )

    def with_pulses(noise):
        return noise * np.where(rng.random(noise.shape) < 0.02, 30, 1)

    def clusters(antennas=64):
        return paths(antennas, subpaths=20, spread_deg=3)

    def some(matrix, count):
        return matrix[:, rng.permutation(len(matrix))[:count]]

    coupling = toeplitz(*[np.r_[1, 0.3j, -0.15, 0.05j, np.zeros(252)]] * 2)
    uneven_coupling = np.eye(256) + (coupling - np.eye(256)) * (1 + 0.3 * complex_normal(rng, (256, 256)))
    switched = np.eye(32).reshape(32, 8, 4).transpose(2, 0, 1)
    fading = FadingChannel(seed=int(rng.integers(1000))).advance(BURSTS)[:, 0]
    return {
        "Three paths, an ideal array": Case(paths(), 64),
        "16 beams at 10 dB": Case(paths(keep_beams=16), 128, 10),
        "Still Rayleigh channels": Case(still(rayleigh(64)), 32),
        "The same at 10 dB": Case(still(rayleigh(64)), 32, 10),
        "The same at 30 dB, a cycle of 8": Case(still(rayleigh(64), 3), 32, cycle=8),
        "The same, a cycle of 2 with 16 pilots": Case(still(rayleigh(64)), 16, cycle=2),
        "Still clusters": Case(still(clusters()), 32),
        "Still, 30 paths": Case(still(paths(paths=30)), 64),
        "Slow fading, 40 paths": Case(FadingChannel(64, 40, 1, doppler=0.002).advance(BURSTS)[:, 0], 32),
        "Still Rayleigh, a switched array": Case(still(rayleigh(32), 2), switched, cycle=4),
        "Fading paths, a cycle of 4": Case(fading, 32, cycle=4),
        "Pilots on every second antenna": Case(paths(64), np.eye(64)[:, ::2]),
        "Pilots on the first half of the antennas": Case(paths(64), np.eye(64)[:, :32]),
        "The first half of a DFT matrix": Case(paths(64), dft(64)[:, :32]),
        "The first half of a Hadamard matrix": Case(paths(64), hadamard(64)[:, :32]),
        "A random half of a DFT matrix": Case(paths(64), some(dft(64), 32)),
        "A random half of a Hadamard matrix": Case(paths(64), some(hadamard(64), 32)),
        "Square orthogonal pilots at 10 dB, Rayleigh": Case(rayleigh(16), hadamard(16), 10),
        "The same, still": Case(still(rayleigh(16)), hadamard(16), 10),
        "The same, still, at 30 dB": Case(still(rayleigh(16)), hadamard(16)),
        "Square orthogonal pilots at 10 dB, three paths": Case(paths(16), hadamard(16), 10),
        "Square orthogonal pilots at 10 dB, clusters": Case(clusters(), hadamard(64), 10),
        "Square Gaussian pilots, Rayleigh": Case(rayleigh(4), 4),
        "Square Gaussian pilots, three paths": Case(paths(4), 4),
        "Gains off by 5 degrees": Case(paths() * gains(5), 64),
        "Gains off by 20 degrees and 2 dB": Case(paths() * gains(20, 2), 64),
        "Gains off by 5 degrees, still": Case(still(paths(), 1) * gains(5), 64),
        "Gains off by 5 degrees, fading": Case(fading * gains(5), 64),
        "Gains off by 5 degrees, clusters": Case(clusters() * gains(5, antennas=64), 32),
        "Gains wholly random": Case(paths() * gains(1000), 64),
        "Gains that change by 5 degrees in every burst": Case(paths() * gains(5, antennas=(BURSTS, 256)), 64),
        "Near field, 100 to 1,000 wavelengths": Case(near_field(100, 1000), 64),
        "Near field, 3,000 to 30,000 wavelengths": Case(near_field(3000, 30000), 64),
        "Mutual coupling of -10 dB": Case(paths() @ coupling, 64),
        "The same, uneven by 30 %": Case(paths() @ uneven_coupling, 64),
        "A 16 x 16 panel taken as linear": Case(on_panel("16x16"), 64),
        "A 16 x 16 panel taken as 8 x 32": Case(on_panel("16x16"), 64, array="8x32"),
        "A line taken as 8 x 4 x 2p": Case(paths(64), 32, array="8x4x2p"),
        "Coloured noise at 20 dB": Case(paths(), 64, 20, colour=correlated),
        "An interfering tone, 10 dB over the noise": Case(paths(), 64, colour=with_tone),
        "Pulses 30 dB over the noise": Case(paths(), 64, colour=with_pulses),
    }


def outside_cases(rng, data):
    if not data.is_dir():
        return {}
    cases = {}
    for kind, name in ("ura", "8 x 8"), ("dis", "distributed"):
        channels = np.load(data / f"measured_{kind}.npy").transpose(0, 2, 1).reshape(-1, 64)
        cases[f"Measured, {name}, taken as linear"] = Case(channels, 32)
        cases[f"Measured, {name}, unknown, a cycle of 8"] = Case(channels, 32, array="unknown", cycle=8)
        if kind == "ura":
            cases[f"Measured, {name}, taken as 8 x 8"] = Case(channels, 32, array="8x8")
            cases[f"Measured, {name}, taken as 8 x 8, a cycle of 8"] = Case(
                channels, 32, array="8x8", cycle=8
            )
    users = np.load(data / "raytraced_ula256.npy")
    errors = np.exp(1j * np.radians(rng.normal(0, 5, 256)))
    return cases | {"Ray-traced, gains off by 5 degrees": Case(users * errors, 64)}


def hear(case, rng):
    """The pilots, and the bursts (bursts, 1, L)."""
    antennas = case.channels.shape[1]
    matrix = (
        complex_normal(rng, (case.cycle, antennas, case.pilots)) if np.ndim(case.pilots) == 0 else case.pilots
    )
    cycle = matrix.reshape(case.cycle, antennas, -1)
    clean = np.stack([channel @ cycle[seq % case.cycle] for seq, channel in enumerate(case.channels)])
    noise = complex_normal(rng, clean.shape)
    level = np.sqrt(np.mean(abs(clean) ** 2, axis=1, keepdims=True)) * 10 ** (-case.snr_db / 20)
    return Pilots(matrix, array=case.array), (clean + level * (case.colour or np.asarray)(noise))[
        :, np.newaxis
    ]


def measure(case, pilots, bursts, method="auto", **options):
    """Each burst's true and predicted error, and the causes that the warnings name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = create(method, pilots.measurement, array=pilots.array, **options).estimate_bursts(bursts)
    errors = normalised_error(pilots.array.to_antennas(result.channel), case.channels[:, np.newaxis])
    said = [
        next((cause for words, cause in WARNINGS.items() if words in str(w.message)), w.message)
        for w in caught
    ]
    return errors, result.predicted_nmse, said


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    default = os.environ.get("STREAMBLOCKS_DATA", Path(__file__).parents[3] / "shared/data")
    parser.add_argument("--data", type=Path, default=default)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rng, rows = np.random.default_rng(args.seed), []
    for number, (name, case) in enumerate((simulated_cases(rng) | outside_cases(rng, args.data)).items()):
        if args.words and not any(word.lower() in name.lower() for word in args.words):
            continue
        pilots, bursts = hear(case, np.random.default_rng([args.seed, number]))
        with threadpool_limits(1):
            kept, without = (measure(case, pilots, bursts, memory=memory) for memory in (True, False))
        figures = [f"{10 * np.log10(values.mean()):.1f}" for values in (*kept[:2], *without[:2])]
        rows.append([name, pilots.antennas, pilots.length, *figures, ", ".join(map(str, kept[2]))])
    print_table(["Input", "Nt", "L", "True", "Predicted", "True, no memory", "Predicted", "Warning"], rows)


if __name__ == "__main__":
    main()
