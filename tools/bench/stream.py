"""The stream's rate and latency beside plain pyzmq, and beside GNU Radio calling SPAMS.

The set-ups take turns, and each figure is the median over the rounds. GNU Radio must be installed;
SPAMS is installed for its interpreter into .venv/gnuradio on the first run.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import urllib.parse
import urllib.request
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from markdown_table import print_table

from streamblocks import Batch, Block, Flowgraph, Sink, Source
from streamblocks.blocks import DcGpsrEstimator
from streamblocks.phy import Pilots, add_noise, channel_to_beamspace, nmse_db, saleh_valenzuela
from streamblocks.testing import ArraySink

TOOLS = Path(__file__).parent
PILOTS = Pilots.gaussian(256, 128, seed=1)
PACED_RATE = 1667
LARGE_BYTES = 2**21
PLACEMENTS = {
    "one process per block": [],
    "`--fuse`": ["--fuse"],
    "`--fuse --workers 2`": ["--fuse", "--workers", "2"],
    "`--inline`": ["--inline"],
}
NO_PAIRS = "assert layout.usable_cores; layout.usable_cores = lambda: 10**6"
NO_AFFINITY = "assert supervisor.Affinity; supervisor.Affinity = lambda pids: affinity.Affinity([])"


class Stored(Source):
    def __init__(self, bursts, count):
        self.bursts, self.count = bursts, count

    def generate(self):
        for first in range(0, self.count, len(self.bursts)):
            yield Batch("beamspace_received", list(range(first, first + len(self.bursts))), self.bursts)


class Discard(Sink):
    def process_batch(self, batch):
        pass


class Relay(Block):
    def process_batch(self, batch):
        return batch


def measure(*command):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    printed = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True, env=environment)
    return json.loads(printed.stdout.splitlines()[-1])


def downlink(*options):
    return measure(sys.executable, "-m", "streamblocks", "run", "downlink", "--json", *options)


def downlink_without(switches, *options):
    code = [
        "import sys",
        "from streamblocks.runtime.supervision import affinity, layout, supervisor",
        *switches,
    ]
    code += ["from streamblocks.cli.main import main", "sys.exit(main())"]
    return measure(sys.executable, "-c", "\n".join(code), "run", "downlink", "--json", *options)


def watched_downlink(*options):
    """With a plain HTTP client that reads the live page's feed, as a browser does."""
    command = [sys.executable, "-m", "streamblocks", "run", "downlink", "--json", "--monitor", 0, *options]
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        page = next(word for word in run.stderr.readline().split() if word.startswith("http"))
        with urllib.request.urlopen(urllib.parse.urljoin(page, "readings")) as feed:
            if sum(b'"running"' in line for line in feed) < 5:
                sys.exit("the page's feed did not follow the run")
        return json.loads(run.stdout.read())


def peer(name, *options):
    return measure(sys.executable, TOOLS / "peers" / f"{name}.py", *options)


def large_frames(count):
    graph = Flowgraph()
    graph.connect(Stored(np.ones((1, LARGE_BYTES // 8), np.complex64), count), Relay(), Discard())
    return {"bursts_per_second": graph.run().bursts_per_second}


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
    first = median(next(iter(rates.values())))
    rows = [
        [
            name,
            f"{median(each):,.0f}",
            f"{min(each):,.0f} to {max(each):,.0f}",
            f"{median(each) / first:.2f}",
            f"{results[name][0]['nmse_db']:.1f}" if "nmse_db" in results[name][0] else "",
        ]
        for name, each in rates.items()
    ]
    print_table([title, "Bursts per second", "Range", "Ratio", "NMSE (dB)"], rows)


def throughput(args):
    count = "--bursts", args.bursts
    setups = {"Bare chain": lambda: peer("bare_chain", *count)}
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


def large(args):
    setups = {
        "Plain pyzmq, without copies": lambda: peer("large_chain", 1500, LARGE_BYTES),
        "Source, relay and sink": lambda: large_frames(1500),
    }
    print_rates("Frames of 2 MB, three processes", take_turns(setups, args.rounds))


def latency(args):
    paced = "--bursts", 3 * PACED_RATE, "--rate", PACED_RATE
    fading = *paced, "--doppler", 0.01, "--fuse"
    setups = {
        "Plain pyzmq, six processes": lambda: peer("plain_downlink", *paced),
        "Downlink, one process per block": lambda: downlink(*paced),
        "Plain pyzmq, two processes": lambda: peer("plain_downlink", *paced, "--processes", 2),
        "Downlink, `--fuse`": lambda: downlink(*paced, "--fuse"),
        "Downlink, `--inline`": lambda: downlink(*paced, "--inline"),
        "`auto`: `--doppler 0.01 --fuse`": lambda: downlink(*fading),
        "The same, with the live page read": lambda: watched_downlink(*fading),
    }
    print_latencies(take_turns(setups, args.rounds))


def ablation(args):
    """What paired frames and holding stages on a core gain. Both act only with more processes than cores."""
    paced = "--bursts", 3 * PACED_RATE, "--rate", PACED_RATE
    setups = {
        "Plain pyzmq, six processes": lambda: peer("plain_downlink", *paced),
        "Downlink, one process per block": lambda: downlink(*paced),
        "Without paired frames": lambda: downlink_without([NO_PAIRS], *paced),
        "Without affinity": lambda: downlink_without([NO_AFFINITY], *paced),
        "Without either": lambda: downlink_without([NO_PAIRS, NO_AFFINITY], *paced),
    }
    print_latencies(take_turns(setups, args.rounds))


def print_latencies(results):
    """Ratios are to the nearest plain chain above."""
    rows = []
    for name, runs in results.items():
        times = [
            median(each["latency_us"][share] for each in runs) / 1e3 for share in ("p50", "p99", "p99.9")
        ]
        if name.startswith("Plain"):
            plain = times
        late = [100 * each["late"] / each["bursts"] for each in runs]
        ratios = f"{times[0] / plain[0]:.2f}, {times[1] / plain[1]:.2f}"
        rows.append([name, *(f"{ms:.2f}" for ms in times), ratios, f"{median(late):.1f}", f"{max(late):.1f}"])
    columns = "Median (ms)", "p99 (ms)", "p99.9 (ms)", "Median and p99 over plain", "Late (%)"
    print_table([f"Paced at {PACED_RATE:,} per second", *columns, "Late in the worst run (%)"], rows)


def highest(args):
    """The highest of some rates at which 99 % of bursts finish within 1 ms, in most of the rounds."""

    def keeps_up(rate, options):
        runs = [downlink("--bursts", max(rate, 500), "--rate", rate, *options) for _ in range(args.rounds)]
        return median(each["latency_us"]["p99"] for each in runs) <= 1000

    rows = []
    for name in "one process per block", "`--fuse`", "`--inline`":
        passed = [rate for rate in (500, 1000, 2000, 4000, 8000) if keeps_up(rate, PLACEMENTS[name])]
        rows.append([name, f"{max(passed):,}" if passed else "none"])
    print_table(["Downlink", "Highest rate"], rows)


def main():
    parts = {part.__name__: part for part in (throughput, large, estimator, latency, ablation, highest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one of the tables")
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
