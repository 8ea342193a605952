"""The feedback codecs and the FDD loop. Name the parts to run; the first three need --data.

`speed` and `users` count CPU time against NumPy's SVD in the same run. `paced` runs the loop in real time,
so it needs an idle machine.
"""

import json
import runpy
import subprocess
import sys
import time
import tracemalloc
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from markdown_table import print_table
from threadpoolctl import threadpool_limits

from streamblocks import feedback
from streamblocks.blocks import CdlChannelSource

ROOT = Path(__file__).parents[2]
BITS = {1: 51, 2: 74, 3: 90, 4: 134, 5: 178, 6: 247}  # the longest report of each combination
PERIOD = 5e-3
CORES = 2


def sgcs(codec, channels, array="2px8x2", lost=None):
    """Of each report of one stream."""
    encoder, decoder = feedback.Encoder(codec, array, 12), feedback.Decoder(codec, array, 12)
    reports = [encoder.encode(H) for H in channels]
    decoded = [decoder.decode(None if number == lost else bits) for number, bits in enumerate(reports)]
    return np.array(list(map(feedback.sgcs, channels, decoded)))


def cdl_users(profile, users=60):
    """At 300 ns, on 48 resource blocks of 360 kHz, all over the sector."""
    setting = {"array": "2px2x8", "rx_antennas": 2, "band": 48, "delay_spread": 300e-9 * 48 * 360e3}
    azimuths = enumerate(np.linspace(-60, 60, users))
    sources = (
        CdlChannelSource(profile, 1, seed, azimuth_deg=azimuth, **setting) for seed, azimuth in azimuths
    )
    return [next(source.generate()).data[0] for source in sources]


def ray_traced_users(data):
    """The tracing has no polarisation, so each path gets a random phase on each."""
    with np.load(data / "raytraced_paths.npz") as paths:
        gain, delay, zenith, azimuth = (
            paths[key][::3, :, None] for key in ("gain", "delay", "zenith", "azimuth")
        )
    column, row = np.indices((8, 2)).reshape(2, -1)
    steering = np.exp(1j * np.pi * (row * np.cos(zenith) + column * np.sin(zenith) * np.sin(azimuth)))
    gains = gain * np.exp(2j * np.pi * np.random.default_rng(0).random((*gain.shape[:2], 2)))
    waves = np.exp(-2j * np.pi * delay * 360e3 * np.arange(48))
    return np.einsum("upq,upn,upk->uqnk", gains, steering, waves).reshape(-1, 1, 32, 48)


def moving_users(data, kind):
    with np.load(data / "moving_uma.npz") as file:
        return file[kind].swapaxes(0, 1)


def codecs(data):
    sets = {"Urban macro": (np.load(data / "users_uma.npy"), "2px8x2")}
    sets |= {f"CDL-{letter.upper()}": (cdl_users(f"cdl-{letter}"), "2px2x8") for letter in "abcde"}
    sets["Ray-traced"] = ray_traced_users(data), "2px8x2"
    rows = []
    for name, users in sets.items():
        pairs = [
            (f"etype2:combination={n}", f"adaptive:bits={bits},memory=false") for n, bits in BITS.items()
        ]
        rows.append(
            [
                name,
                *(
                    " / ".join(f"{sgcs(codec, *users).mean():.3f}" for codec in each)
                    for each in [["type1"], *pairs]
                ),
            ]
        )
    print_table(["etype2 / adaptive", "type1", *(f"{bits} bits" for bits in BITS.values())], rows)

    rows = []
    for kind, combination in (("walking", 2), ("walking", 4), ("driving", 4)):
        users, ours = moving_users(data, kind), f"adaptive:bits={BITS[combination]}"
        whole = [
            np.mean([sgcs(codec, user) for user in users])
            for codec in (f"etype2:combination={combination}", ours)
        ]
        after = [np.mean([sgcs(ours, user, lost=lost)[lost + 20] for user in users]) for lost in (0, 10)]
        rows.append([kind, BITS[combination], *(f"{each:.3f}" for each in (*whole, *after))])
    print_table(
        ["Users", "Bits", "etype2", "adaptive", "20 after losing the first", "20 after losing the 11th"], rows
    )


def run_fdd(options):
    command = [sys.executable, "-m", "streamblocks", "run", "fdd", "--json", *map(str, options)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def rates(data):
    names, rows = ("ideal", "type1", "etype2", "adaptive"), []
    for kind, method, pilot_snr_db in (
        ("walking", "auto", 20),
        ("driving", "auto", 30),
        ("driving", "auto:predict=1", 30),
    ):
        options = ["--channels", data / "moving_uma.npz", "--variable", kind, "--array", "2px8x2", "--inline"]
        options += ["--method", method, "--pilot-snr-db", pilot_snr_db]
        found = (run_fdd([*options, "--feedback", name])["sum_rate"] for name in names)
        rows.append([kind, method, pilot_snr_db, *(f"{rate:.1f}" for rate in found)])
    print_table(["Users", "Method", "Pilot SNR (dB)", *names], rows)


def seconds_each(run, channels):
    start = time.process_time()
    for H in channels:
        run(H)
    return (time.process_time() - start) / len(channels)


def svd(H):
    return np.linalg.svd(H.transpose(2, 0, 1).reshape(12, -1, 32), full_matrices=False)


def speed(data):
    sets = {"Urban macro, Nr = 2": np.load(data / "users_uma.npy")[:50]}
    sets |= {f"{kind.title()}, Nr = 1": moving_users(data, kind)[0] for kind in ("walking", "driving")}
    names, rows = ("adaptive:memory=false", "adaptive", "etype2", "type1"), []
    for name, channels in sets.items():
        runs = [svd, *(feedback.Encoder(codec, "2px8x2", 12).encode for codec in names)]
        peer, *ours = np.min([[seconds_each(run, channels) for run in runs] for _ in range(7)], axis=0)
        rows.append([name, f"{peer * 1e6:.0f}", *(f"{each / peer:.1f}" for each in ours)])
    print_table(["Encoding, in SVDs", "SVD (us)", *names], rows)


def inline_run(users, bursts):
    """The CPU seconds of a burst: of all but the precoder, and of all but the simulation and the scores."""
    flowgraph, parser = runpy.run_path(str(ROOT / "flowgraphs" / "fdd.py")), ArgumentParser()
    flowgraph["options"](parser)
    graph = flowgraph["build"](parser.parse_args(f"--method ls --users {users} --bursts {bursts}".split()))
    start = time.process_time()
    report = graph.run("inline")
    seconds = (time.process_time() - start) / bursts
    busy = {}
    for name, block in report.blocks.items():
        busy[name.split()[-1]] = busy.get(name.split()[-1], 0) + block.busy
    shares = {role: each / sum(busy.values()) for role, each in busy.items()}
    return seconds * (1 - shares["Precoder"]), seconds * sum(
        shares[role] for role in ("estimator", "encoder", "decoder", "Precoder")
    )


def users(_):
    inline_run(1, 2)
    rows, channels = [], np.array(cdl_users("cdl-c"))[:, :1]
    for count in (2, 4, 8, 16):
        whole, loop = np.min([inline_run(count, 100) for _ in range(3)], axis=0) / count
        peer = min(seconds_each(svd, channels) for _ in range(5))
        tracemalloc.start()
        inline_run(count, 40)
        peak = tracemalloc.get_traced_memory()[1] / count
        tracemalloc.stop()
        served = (int(CORES * PERIOD / seconds) for seconds in (whole, loop))
        rows.append([count, f"{whole * 1e3:.1f}", f"{whole / peer:.0f}", f"{peak / 1e6:.1f}", *served])
    header = [
        "Users",
        "ms a user and burst",
        "In SVDs",
        "MB a user",
        "Users on two cores",
        "Without simulating and scoring",
    ]
    print_table(header, rows)


def paced(_):
    rows = []
    for count in range(1, 17):
        report = run_fdd(["--method", "ls", "--users", count, "--bursts", 1000, "--rate", 1 / PERIOD])
        rows.append(
            [
                count,
                f"{report['bursts_per_second']:.0f}",
                report["late"],
                f"{report['latency_us']['p50'] / 1e3:.1f}",
            ]
        )
        if report["bursts_per_second"] < 0.98 / PERIOD:
            break
    print_table(["Users", "Bursts per second", "Late of 1,000", "Median latency (ms)"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (codecs, rates, speed, users, paced)}
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data", type=Path, default=Path(), metavar="DIR", help="the outside data")
    args = parser.parse_args()
    with threadpool_limits(1):
        for name in args.parts:
            parts[name](args.data)
