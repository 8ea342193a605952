"""Throughput and round-trip time of estimator_service, as a pyzmq client on loopback TCP sees them."""

import argparse
import runpy
import tempfile
import time
from pathlib import Path

import msgpack
import numpy as np
import zmq

from streamblocks.formats.frames import END
from streamblocks.phy import Pilots

SERVICE = Path(__file__).parents[2] / "flowgraphs" / "estimator_service.py"
IN_FLIGHT = 512


def requests_for(pilots, count=256, beams=16, snr_db=30):
    rng = np.random.default_rng(1)
    for seq in range(count):
        gains = rng.standard_normal(2 * beams).view(complex)
        clean = pilots.measurement[:, rng.choice(pilots.antennas, beams, replace=False)] @ gains
        noise = rng.standard_normal(2 * pilots.length).view(complex)
        burst = clean + noise * np.sqrt(np.mean(np.abs(clean) ** 2) / 2 / 10 ** (snr_db / 10))
        fields = {"dtype": "<c8", "shape": [1, pilots.length], "data": burst.astype("<c8").tobytes()}
        yield msgpack.packb({"v": 1, "kind": "received", "seq": seq, **fields})


def service_graph(pilots):
    service, parser = runpy.run_path(str(SERVICE)), argparse.ArgumentParser()
    service["options"](parser)
    with tempfile.TemporaryDirectory() as directory:
        np.save(path := f"{directory}/P.npy", pilots.matrix)
        sockets = ["--input", "tcp://127.0.0.1:*", "--output", "tcp://127.0.0.1:*"]
        return service["build"](parser.parse_args(["--pilots", path, "--sparsity", "16", *sockets]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=100_000)
    bursts = parser.parse_args().bursts
    pilots = Pilots.gaussian(256, 128, seed=1)
    messages = list(requests_for(pilots))

    graph = service_graph(pilots).start()
    blocks = graph.report().blocks
    with zmq.Context() as context, context.socket(zmq.PUSH) as push, context.socket(zmq.PULL) as pull:
        push.connect(blocks["FrameSource"].summary["endpoint"])
        pull.connect(blocks["FrameSink"].summary["endpoint"])
        trips = []
        for index in range(bursts // 20):
            began = time.perf_counter()
            push.send(messages[index % len(messages)])
            pull.recv()
            trips.append(time.perf_counter() - began)
        began = time.perf_counter()
        for index in range(bursts + IN_FLIGHT):
            if index < bursts:
                push.send(messages[index % len(messages)])
            if index >= IN_FLIGHT:
                pull.recv()
        rate = bursts / (time.perf_counter() - began)
        push.send(END)
        graph.wait()
    median, tail = np.percentile(trips, [50, 99]) * 1e6
    print("| Bursts per second | Round trip of a lone burst, median | 99th percentile |\n|---|---|---|")
    print(f"| {rate:,.0f} | {median:.0f} µs | {tail:.0f} µs |")


if __name__ == "__main__":
    main()
