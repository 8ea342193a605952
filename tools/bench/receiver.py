"""The speed of iq_receiver on a cf32 file, and its memory.

At one sample per symbol its peers are the estimator alone and, with --against, another checkout. At four
its peer is GNU Radio's matched filter and symbol synchroniser, in GNURADIO_PYTHON or the system's Python.

Needs about 750 MB in the temporary directory.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from streamblocks import Flowgraph
from streamblocks.block import Sink, Source
from streamblocks.blocks import BurstFramer, Estimator
from streamblocks.frame import Batch
from streamblocks.phy import Pilots, saleh_valenzuela
from streamblocks.phy.air import BurstLayout, Synchroniser
from streamblocks.port import Port
from streamblocks.testing import run_block

PILOTS = Pilots.gaussian(256, 128, seed=1)
DRAWN = 2000
OFFSET = 0.002  # a whole number of turns in DRAWN blocks, so that copies join up
BATCH = 250
SAMPLING = 4

GNU_RADIO = """
import sys, time
from gnuradio import blocks, digital, filter, gr

graph = gr.top_block()
graph.connect(
    blocks.file_source(gr.sizeof_gr_complex, sys.argv[1]),
    filter.fir_filter_ccf(1, filter.firdes.root_raised_cosine(1, 4, 1, 0.35, 45)),
    digital.symbol_sync_cc(digital.TED_GARDNER, 4, 0.045, 1, 1, 1.5, 1),
    blocks.null_sink(gr.sizeof_gr_complex),
)
began = time.perf_counter()
graph.run()
print(time.perf_counter() - began)
"""


def stream(pilots=PILOTS, keep_beams=16, sampling=1):
    channels = saleh_valenzuela(np.random.default_rng(2), DRAWN, pilots.antennas, keep_beams=keep_beams)
    layout = BurstLayout(pilots.length, samples_per_symbol=sampling)
    framer = BurstFramer(pilots, layout=layout, snr_db=30, carrier_offset=OFFSET, seed=3)
    frames = run_block(framer, Batch("channel", list(range(DRAWN)), channels))
    return np.concatenate([frame.data[0] for frame in frames])


def write_copies(path, samples, copies):
    with path.open("wb") as opened:
        for _ in range(copies):
            opened.write(samples.data)


class Repeater(Source):
    def __init__(self, received, bursts):
        self.received, self.bursts = received, bursts
        self.outputs = (Port("out", "beamspace_received", received.shape[1:]),)

    def generate(self):
        for start in range(0, self.bursts, BATCH):
            data = self.received[start % DRAWN :][:BATCH]
            yield Batch("beamspace_received", list(range(start, start + BATCH)), data)


class Discard(Sink):
    def process_batch(self, batch):
        pass


def process_rate(received, bursts):
    """The estimator's process alone: one other process feeds it from memory and throws the answers away."""
    source, sink, graph = Repeater(received, bursts), Discard(), Flowgraph()
    graph.connect(source, Estimator(PILOTS, sparsity=16), sink)
    graph.place(source, sink)
    return graph.run().bursts_per_second


def loop_rate(received, bursts):
    """The estimator block in a bare loop, with no sockets to serve."""
    estimator = Estimator(PILOTS, sparsity=16)
    estimator.start()
    began = time.perf_counter()
    for batch in Repeater(received, bursts).generate():
        estimator.process_batch(batch)
    return bursts / (time.perf_counter() - began)


def start_receiver(folder, name, options="--pilots P.npy --sparsity 16", checkout=None):
    (folder / "H.npy").unlink(missing_ok=True)
    line = f"-m streamblocks run iq_receiver --input {name} --out H.npy --json {options}"
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    return psutil.Popen([sys.executable, *line.split()], cwd=folder, env=environment, stdout=subprocess.PIPE)


def receiver_rate(folder, name, bursts, **how):
    report = json.loads(start_receiver(folder, name, **how).communicate()[0])
    if report["bursts"] != bursts:
        sys.exit(f"{report['bursts']} of {bursts} bursts were found")
    return report["bursts_per_second"]


def gnuradio_rate(path):
    """Samples per second."""
    python = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    seconds = subprocess.check_output([python, "-c", GNU_RADIO, path], env=environment)
    return path.stat().st_size / 8 / float(seconds)


def receiver_memory(folder, name, **how):
    """The sum of each process's peak resident memory, in MB. Polling costs time, so this is a run apart."""
    receiver, peaks = start_receiver(folder, name, **how), {}
    while receiver.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in (receiver, *receiver.children(recursive=True)):
                peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
        time.sleep(0.02)
    receiver.communicate()
    return sum(peaks.values()) / 1e6


def bare_symbols(folder, args):
    samples, bursts = stream(), 10 * args.copies * DRAWN
    received = Synchroniser(BurstLayout(128)).push(samples).received
    np.save(folder / "P.npy", PILOTS.matrix)
    write_copies(folder / "short.cf32", samples, args.copies)
    write_copies(folder / "long.cf32", samples, 10 * args.copies)
    rates = [
        (
            loop_rate(received, bursts),
            process_rate(received, bursts),
            receiver_rate(folder, "long.cf32", bursts),
            receiver_rate(folder, "long.cf32", bursts, checkout=args.against) if args.against else 0,
        )
        for _ in range(args.runs)
    ]
    loop, alone, receiver, other = np.median(rates, axis=0)
    print(f"| Estimator in a bare loop, bursts per second | {loop:,.0f} |")
    print(f"| Estimator's process alone, bursts per second | {alone:,.0f} |")
    print(f"| `iq_receiver`, bursts per second | {receiver:,.0f} |")
    print(f"| Ratio of the last two | {receiver / alone:.2f} |")
    if other:
        print(f"| Ratio to the other checkout | {receiver / other:.2f} |")
    for name, count in (("short.cf32", bursts // 10), ("long.cf32", bursts)):
        print(f"| Peak memory, {count:,} bursts | {receiver_memory(folder, name):.0f} MB |")


def pulses(folder, args):
    pilots, bursts = Pilots.gaussian(16, 32, seed=1), 2 * args.copies * DRAWN
    samples, options = stream(pilots, 0, SAMPLING), f"--pilots P.npy --samples-per-symbol {SAMPLING}"
    np.save(folder / "P.npy", pilots.matrix)
    write_copies(folder / "short.cf32", samples, 1)
    write_copies(folder / "long.cf32", samples, 2 * args.copies)
    methods = ("auto", "dc-gpsr")
    rates = [
        [gnuradio_rate(folder / "long.cf32")]
        + [
            len(samples)
            / DRAWN
            * receiver_rate(folder, "long.cf32", bursts, options=f"{options} --method {method}")
            for method in methods
        ]
        for _ in range(args.runs)
    ]
    peer, *own = np.median(rates, axis=0) / 1e6
    print(f"| GNU Radio at {SAMPLING} samples per symbol, million samples per second | {peer:.1f} |")
    for method, rate in zip(methods, own, strict=True):
        print(f"| `iq_receiver` with `{method}`, as a ratio to that | {rate / peer:.2f} |")
    for name, count in (("short.cf32", DRAWN), ("long.cf32", bursts)):
        memory = receiver_memory(folder, name, options=f"{options} --method dc-gpsr")
        print(f"| Its peak memory, {count:,} bursts | {memory:.0f} MB |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, default=5, help=f"of {DRAWN} bursts, in the shorter file")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also time its iq_receiver")
    args = parser.parse_args()
    print("| Measure | Value |\n|---|---|")
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        bare_symbols(Path(name), args)
        pulses(Path(name), args)


if __name__ == "__main__":
    main()
