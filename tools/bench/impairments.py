"""What each impairment of a radio costs, through real GNU Radio, and whether the receiver owns up to it.

GNU Radio shapes the pulses and applies the impairments. The symbols come from the tests' transmitter, which
shares no code with the receiver. Needs GNU Radio in GNURADIO_PYTHON, by default the system's Python.
"""

import argparse
import contextlib
import io
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import hadamard

from streamblocks.cli.main import main as streamblocks

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.gnuradio import GnuRadio
from tests.phy.air import link, radio

ALL = {"dc_db": -10, "imbalance": True, "offset": 0.1, "bits": 8}
PULSES = {
    "None": {},
    "DC at -10 dBc": {"dc_db": -10},
    "IQ imbalance of 1 dB and 5 degrees": {"imbalance": True},
    "Carrier 0.1 off": {"offset": 0.1},
    "Carrier 0.25 off": {"offset": -0.25},
    "DC, imbalance, carrier 0.1 off and 8 bits": ALL,
}
BARE = {
    "None": {},
    "Half a symbol late": {"delay": 0.5},
    "DC at -10 dBc": {"dc_db": -10},
    "IQ imbalance of 1 dB and 5 degrees": {"imbalance": True},
    "Clipping": {"rail": 0.7},
    "An echo at -10 dB, one symbol late": {"echo_db": -10},
    "Carrier 0.1 off": {"offset": 0.1},
}


def trial(gnuradio, pilots, channels, options, **impairments):
    """The share of the bursts found, their NMSE, and the run's report."""
    symbols = link.transmission(np.random.default_rng(1), pilots, channels)
    path = radio.through(gnuradio, symbols, **impairments)
    np.save("P.npy", pilots)
    line = f"run iq_receiver --pilots P.npy --input {path} --out H.npy --positions at.npy --inline --json"
    sampling = impairments.get("sampling", 1)
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        streamblocks([*line.split(), "--samples-per-symbol", str(sampling), *options])
    blocks = np.load("at.npy")[:, 1] / sampling / (1 + 1e-6 * impairments.get("ppm", 0)) // 600
    error = link.error_db(np.load("H.npy"), channels[blocks.astype(int)])
    return len(set(blocks)) / len(channels), error, json.loads(printed.getvalue())


def pulse_table(gnuradio, pilots, channels, options):
    print("| Impairment | 2 samples per symbol | 2.5 | 4 | Fewest found |\n|---|---|---|---|---|")
    for name, impairments in PULSES.items():
        cells, fewest = [], 1.0
        for sampling in (2, 2.5, 4):
            trials = [
                trial(
                    gnuradio,
                    pilots,
                    channels,
                    options,
                    sampling=sampling,
                    delay=delay,
                    ppm=ppm,
                    **impairments,
                )
                for delay, ppm in ((0.0, 50), (0.37, -50))
            ]
            cells.append(f"{max(error for _, error, _ in trials):.1f}")
            fewest = min(fewest, *(found for found, *_ in trials))
        print(f"| {name} | {' | '.join(cells)} | {fewest:.1%} |", flush=True)


def honesty_table(gnuradio, benches, options):
    print("\n| Impairment | Gaussian pilots | Hadamard pilots |\n|---|---|---|")
    for name, impairments in BARE.items():
        cells = []
        for pilots, channels in benches:
            _, error, report = trial(gnuradio, pilots, channels, options, **impairments)
            summaries = [block["summary"] for block in report["blocks"].values()]
            (predicted,) = (each["predicted_nmse_db"] for each in summaries if "predicted_nmse_db" in each)
            warnings = [" ".join(text.split()[:4]) for each in summaries for text in each.get("warnings", ())]
            cells.append(f"{error:.1f}, {predicted:.1f}" + "".join(f' "{text}"' for text in warnings))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=500)
    parser.add_argument("--tables", nargs="+", default=["pulses", "honesty"])
    args, options = parser.parse_known_args()  # the rest go to iq_receiver
    rng = np.random.default_rng(0)
    gaussian, square = rng.standard_normal((16, 32)), hadamard(16).astype(float)
    fading = link.three_paths(rng, args.bursts, gaussian)
    still = link.three_paths(rng, 1, square).repeat(args.bursts, axis=0)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        gnuradio = GnuRadio(os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"), folder)
        if "pulses" in args.tables:
            pulse_table(gnuradio, gaussian, fading, options)
        if "honesty" in args.tables:
            honesty_table(gnuradio, [(gaussian, fading), (square, still)], options)


if __name__ == "__main__":
    main()
