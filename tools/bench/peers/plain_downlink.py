"""The default downlink in plain pyzmq, with its real maths: the peer for latency.

One frame per message, and no flow control, supervision or counters. Each channel is drawn before it is due,
and latency counts from then. Prints JSON.
"""

import argparse
import json
import multiprocessing
import tempfile
import time

import msgpack
import numpy as np
import zmq

from streamblocks.estimators import create

ANTENNAS, PILOTS, PATHS, BEAMS, NOISE_SHARE = 256, 128, 3, 16, 1e-3
LATE_PERIODS = 4
MEASUREMENT = np.random.default_rng(1).standard_normal((PILOTS, ANTENNAS), np.float32)


def draw_channel(rng):
    phases = np.outer(np.pi * np.sin(rng.uniform(-np.pi / 2, np.pi / 2, PATHS)), np.arange(ANTENNAS))
    beams = np.fft.fft(rng.standard_normal(2 * PATHS).view(complex) @ np.exp(1j * phases), norm="ortho")
    beams[np.argsort(abs(beams))[:-BEAMS]] = 0
    return np.fft.ifft(beams, norm="ortho").astype(np.complex64)


def transmitter():
    pilots = np.fft.fft(MEASUREMENT.T, axis=0, norm="ortho")
    return lambda channel: channel @ pilots


def noise():
    rng = np.random.default_rng(3)

    def add(signal):
        deviation = (float(np.vdot(signal, signal).real) * NOISE_SHARE / (2 * PILOTS)) ** 0.5
        return signal + deviation * rng.standard_normal(2 * PILOTS, np.float32).view(np.complex64)

    return add


def beamspace():
    return lambda received: received  # with one receive antenna, as in the downlink


def estimator():
    solver = create("dc-gpsr", MEASUREMENT, BEAMS)
    solver.warm_up()
    return lambda received: solver.estimate(received).channel


# The steps of each process. The first also draws the channels, and the last scores the estimates.
LAYOUTS = {
    6: [[], [transmitter], [noise], [beamspace], [estimator], []],
    2: [[transmitter, noise, beamspace], [estimator]],
}


class Link:
    def __init__(self, kind, path):
        self.socket = zmq.Context.instance().socket(kind)
        self.socket.reconnect_ivl = 5
        (self.socket.bind if kind == zmq.PULL else self.socket.connect)(f"ipc://{path}")

    def send(self, due, data):
        self.socket.send(msgpack.packb((due, data.tobytes())))

    def receive(self):
        due, data = msgpack.unpackb(self.socket.recv())
        return due, np.frombuffer(data, np.complex64)


def process(index, args, directory, barrier):
    steps = [make() for make in LAYOUTS[args.processes][index]]
    is_first, is_last = index == 0, index == args.processes - 1
    before = None if is_first else Link(zmq.PULL, f"{directory}/{index}")
    after = None if is_last else Link(zmq.PUSH, f"{directory}/{index + 1}")
    truths = Link(zmq.PULL if is_last else zmq.PUSH, f"{directory}/truth") if is_first or is_last else None
    rng, latencies, errors = np.random.default_rng(2), [], []
    barrier.wait()
    start = time.monotonic() + 0.1  # by when every socket has connected
    for seq in range(args.bursts):
        if is_first:
            due, data = start + seq / args.rate, draw_channel(rng)
            time.sleep(max(due - time.monotonic(), 0))
            truths.send(due, data)
        else:
            due, data = before.receive()
        for step in steps:
            data = step(data)
        if is_last:
            truth = np.fft.fft(truths.receive()[1], norm="ortho")
            errors.append(np.vdot(data - truth, data - truth).real / np.vdot(truth, truth).real)
            latencies.append(time.monotonic() - due)
        else:
            after.send(due, data)
    barrier.wait()
    if is_last:
        shares = dict(
            zip(("p50", "p99", "p99.9"), np.percentile(latencies, [50, 99, 99.9]) * 1e6, strict=True)
        )
        late = sum(latency > LATE_PERIODS / args.rate for latency in latencies)
        nmse_db = float(10 * np.log10(np.mean(errors)))
        print(json.dumps({"bursts": args.bursts, "late": late, "latency_us": shares, "nmse_db": nmse_db}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, required=True)
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--processes", type=int, choices=LAYOUTS, default=6)
    args = parser.parse_args()
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as directory:
        shared = args, directory, spawn.Barrier(args.processes)
        processes = [spawn.Process(target=process, args=(index, *shared)) for index in range(args.processes)]
        for each in processes:
            each.start()
        for each in processes:
            each.join()


if __name__ == "__main__":
    main()
