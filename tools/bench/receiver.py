"""The burst rate of iq_receiver on a cf32 file against the estimator alone, and its memory.

Needs about 750 MB in the temporary directory.
"""

import argparse
import contextlib
import json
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

PILOTS = Pilots.gaussian(256, 128, seed=1)
DRAWN = 2000
OFFSET = 0.002  # a whole number of turns in DRAWN blocks, so that copies join up
BATCH = 250


def stream():
    channels = saleh_valenzuela(np.random.default_rng(2), DRAWN, keep_beams=16)
    framer = BurstFramer(PILOTS, snr_db=30, carrier_offset=OFFSET, seed=3)
    framer.start()
    return framer.process_batch(Batch("channel", list(range(DRAWN)), channels)).data.reshape(-1)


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


def start_receiver(folder, name):
    options = ["--pilots", "P.npy", "--input", name, "--out", "H.npy", "--sparsity", "16", "--json"]
    (folder / "H.npy").unlink(missing_ok=True)
    command = [sys.executable, "-m", "streamblocks", "run", "iq_receiver", *options]
    return psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE)


def receiver_rate(folder, name, bursts):
    report = json.loads(start_receiver(folder, name).communicate()[0])
    if report["bursts"] != bursts:
        sys.exit(f"{report['bursts']} of {bursts} bursts were found")
    return report["bursts_per_second"]


def receiver_memory(folder, name):
    """The sum of each process's peak resident memory, in MB. Polling costs time, so this is a run apart."""
    receiver, peaks = start_receiver(folder, name), {}
    while receiver.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in (receiver, *receiver.children(recursive=True)):
                peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
        time.sleep(0.02)
    receiver.communicate()
    return sum(peaks.values()) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, default=5, help=f"of {DRAWN} bursts, in the shorter file")
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    samples, bursts = stream(), args.copies * DRAWN
    received = Synchroniser(BurstLayout(128)).push(samples).received
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        np.save(folder / "P.npy", PILOTS.matrix)
        for file, copies in (("short.cf32", args.copies), ("long.cf32", 10 * args.copies)):
            with (folder / file).open("wb") as opened:
                for _ in range(copies):
                    opened.write(samples.data)
        rates = [
            (
                loop_rate(received, 10 * bursts),
                process_rate(received, 10 * bursts),
                receiver_rate(folder, "long.cf32", 10 * bursts),
            )
            for _ in range(args.runs)
        ]
        short, long = (receiver_memory(folder, file) for file in ("short.cf32", "long.cf32"))
    loop, alone, receiver = np.median(rates, axis=0)
    print("| Measure | Value |\n|---|---|")
    print(f"| Estimator in a bare loop, bursts a second | {loop:,.0f} |")
    print(f"| Estimator's process alone, bursts a second | {alone:,.0f} |")
    print(f"| `iq_receiver`, bursts a second | {receiver:,.0f} |")
    print(f"| Ratio of the last two | {receiver / alone:.2f} |")
    print(f"| Peak memory, {bursts:,} bursts | {short:.0f} MB |")
    print(f"| Peak memory, {10 * bursts:,} bursts | {long:.0f} MB |")


if __name__ == "__main__":
    main()
