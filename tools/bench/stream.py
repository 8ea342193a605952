"""The stream's rate and latency beside a bare pyzmq chain, and beside GNU Radio calling SPAMS.

The set-ups take turns, and each figure is the median over the rounds. GNU Radio must be installed;
SPAMS is installed for its interpreter into .venv/gnuradio on the first run.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from markdown_table import print_table

from streamblocks import Batch, Flowgraph, Sink, Source
from streamblocks.blocks import DcGpsrEstimator
from streamblocks.phy import Pilots, add_noise, channel_to_beamspace, nmse_db, saleh_valenzuela
from streamblocks.testing import ArraySink

TOOLS = Path(__file__).parent
PILOTS = Pilots.gaussian(256, 128, seed=1)
PACED_RATE = 1667
PLACEMENTS = {
    "one process a block": [],
    "`--fuse`": ["--fuse"],
    "`--fuse --workers 2`": ["--fuse", "--workers", "2"],
    "`--inline`": ["--inline"],
}


class Stored(Source):
    def __init__(self, bursts, count):
        self.bursts, self.count = bursts, count

    def generate(self):
        for first in range(0, self.count, len(self.bursts)):
            yield Batch("beamspace_received", list(range(first, first + len(self.bursts))), self.bursts)


class Discard(Sink):
    def process_batch(self, batch):
        pass


def measure(*command):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    printed = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True, env=environment)
    return json.loads(printed.stdout.splitlines()[-1])


def downlink(*options):
    return measure(sys.executable, "-m", "streamblocks", "run", "downlink", "--json", *options)


def bare_chain(*options):
    return measure(sys.executable, TOOLS / "peers" / "bare_chain.py", *options)


def estimator_alone(bursts, truth, count, mode):
    def run(count, sink):
        graph = Flowgraph()
        graph.connect(Stored(bursts, count), DcGpsrEstimator(PILOTS, sparsity=16), sink)
        return graph.run(mode)

    run(len(bursts), kept := ArraySink())
    return {
        "bursts_per_second": run(count, Discard()).bursts_per_second,
        "nmse_db": nmse_db(kept.data, truth),
    }


def gnuradio_with_spams(python):
    """An interpreter that sees the system's GNU Radio and has SPAMS."""
    directory = TOOLS.parent / ".venv" / "gnuradio"
    ours = directory / "bin" / "python"
    if not ours.exists() or subprocess.run([ours, "-c", "import spams"], capture_output=True).returncode:
        subprocess.run([python, "-m", "venv", "--system-site-packages", directory], check=True)
        numpy = subprocess.check_output([python, "-c", "import numpy; print(numpy.__version__)"], text=True)
        subprocess.run(
            [ours, "-m", "pip", "install", "-q", "spams-bin", f"numpy=={numpy.strip()}"], check=True
        )
    return ours


def take_turns(setups, rounds):
    results = {name: [] for name in setups}
    for _ in range(rounds):
        for name, run in setups.items():
            results[name].append(run())
    return results


def print_rates(title, results):
    rates = {name: [each["bursts_per_second"] for each in runs] for name, runs in results.items()}
    peer = median(next(iter(rates.values())))
    rows = [
        [
            name,
            f"{median(each):,.0f}",
            f"{min(each):,.0f} to {max(each):,.0f}",
            f"{median(each) / peer:.2f}",
            f"{results[name][0]['nmse_db']:.1f}" if "nmse_db" in results[name][0] else "",
        ]
        for name, each in rates.items()
    ]
    print_table([title, "Bursts a second", "Range", "Ratio", "NMSE (dB)"], rows)


def throughput(args):
    count = "--bursts", args.bursts
    setups = {"Bare chain": lambda: bare_chain(*count)}
    setups |= {
        f"Downlink, {name}": lambda o=options: downlink(*count, *o) for name, options in PLACEMENTS.items()
    }
    print_rates("Unpaced", take_turns(setups, args.rounds))


def estimator(args):
    rng = np.random.default_rng(2)
    truth = channel_to_beamspace(saleh_valenzuela(rng, 1000, keep_beams=16))
    bursts = add_noise(rng, truth @ PILOTS.measurement.T, 30).astype(np.complex64)
    python, script = gnuradio_with_spams(args.gnuradio_python), TOOLS / "peers" / "gnuradio_spams.py"
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, S=PILOTS.measurement, bursts=bursts, truth=truth)
        setups = {
            "GNU Radio and SPAMS `omp`, one process": lambda: measure(python, script, file.name, args.bursts),
            "`DcGpsrEstimator` in its own process": lambda: estimator_alone(
                bursts, truth, args.bursts, "processes"
            ),
            "`DcGpsrEstimator`, inline": lambda: estimator_alone(bursts, truth, args.bursts, "inline"),
        }
        print_rates("Stored bursts", take_turns(setups, args.rounds))


def latency(args):
    paced = "--bursts", 3 * PACED_RATE, "--rate", PACED_RATE
    setups = {"Bare chain": lambda: bare_chain(*paced)}
    for name in "one process a block", "`--fuse`", "`--inline`":
        setups[f"Downlink, {name}"] = lambda options=PLACEMENTS[name]: downlink(*paced, *options)
    figures = {
        name: [median(each["latency_us"][share] for each in runs) for share in ("p50", "p99")]
        for name, runs in take_turns(setups, args.rounds).items()
    }
    peer = figures["Bare chain"][0]
    rows = [[name, f"{p50:,.0f}", f"{p50 / peer:.2f}", f"{p99:,.0f}"] for name, (p50, p99) in figures.items()]
    print_table([f"Paced at {PACED_RATE:,} a second", "Median (us)", "Ratio", "p99 (us)"], rows)


def main():
    parts = {part.__name__: part for part in (throughput, estimator, latency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one of the three tables")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each set-up takes")
    parser.add_argument("--bursts", type=int, default=100_000, help="in each unpaced run")
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3", help="GNU Radio's interpreter")
    args = parser.parse_args()
    downlink("--bursts", 1)  # compiles the kernels
    for name, part in parts.items():
        if args.only in (None, name):
            psutil.cpu_times_percent()
            part(args)
            if stolen := getattr(psutil.cpu_times_percent(), "steal", 0):
                print(f"Other virtual machines took {stolen:.1f} % of the processor meanwhile.\n")


if __name__ == "__main__":
    main()
