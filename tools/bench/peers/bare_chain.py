"""The downlink's topology in plain pyzmq and msgpack: six processes, one frame a message, no maths.

Frames have the downlink's sizes. Prints the rate and the source-to-evaluator latency as JSON.
"""

import argparse
import json
import multiprocessing
import statistics
import tempfile
import time

import msgpack
import zmq

CHANNEL, RECEIVED = bytes(256 * 8), bytes(128 * 8)
RELAY_PAYLOADS = RECEIVED, RECEIVED, RECEIVED, CHANNEL


def connect(kind, directory, edge):
    socket = zmq.Context.instance().socket(kind)
    (socket.bind if kind == zmq.PULL else socket.connect)(f"ipc://{directory}/{edge}")
    return socket


def source(directory, barrier, bursts, rate):
    outputs = connect(zmq.PUSH, directory, 0), connect(zmq.PUSH, directory, "truth")
    barrier.wait()
    time.sleep(0.3)  # longer than ZeroMQ takes to connect again
    start = time.monotonic()
    for seq in range(bursts):
        if rate and (early := start + seq / rate - time.monotonic()) > 0:
            time.sleep(early)
        frame = {"v": 1, "kind": "channel", "seq": seq, "dtype": "<c8", "shape": [1, 256], "data": CHANNEL}
        message = msgpack.packb(frame | {"t_ns": time.time_ns()})
        for output in outputs:
            output.send(message)
    barrier.wait()


def relay(directory, barrier, bursts, index):
    inlet, outlet = connect(zmq.PULL, directory, index), connect(zmq.PUSH, directory, index + 1)
    barrier.wait()
    for _ in range(bursts):
        frame = msgpack.unpackb(inlet.recv())
        frame["data"] = RELAY_PAYLOADS[index]
        outlet.send(msgpack.packb(frame))
    barrier.wait()


def evaluator(directory, barrier, bursts):
    estimates, truths = (connect(zmq.PULL, directory, edge) for edge in (len(RELAY_PAYLOADS), "truth"))
    barrier.wait()
    sent, done = [], []
    for _ in range(bursts):
        truth, estimate = msgpack.unpackb(truths.recv()), msgpack.unpackb(estimates.recv())
        if truth["seq"] != estimate["seq"]:
            raise RuntimeError("the two paths are out of step")
        done.append(time.time_ns())
        sent.append(estimate["t_ns"])
    barrier.wait()
    cuts = statistics.quantiles([(end - start) / 1e3 for start, end in zip(sent, done, strict=True)], n=100)
    rate = bursts / (done[-1] - sent[0]) * 1e9
    print(json.dumps({"bursts_per_second": rate, "latency_us": {"p50": cuts[49], "p99": cuts[98]}}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, required=True)
    parser.add_argument("--rate", type=float)
    args = parser.parse_args()
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as directory:
        shared = directory, spawn.Barrier(6), args.bursts
        jobs = [(source, args.rate), *((relay, index) for index in range(len(RELAY_PAYLOADS))), (evaluator,)]
        processes = [spawn.Process(target=job, args=(*shared, *own)) for job, *own in jobs]
        for process in processes:
            process.start()
        for process in processes:
            process.join()


if __name__ == "__main__":
    main()
