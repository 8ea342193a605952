"""A source, a relay and a sink in plain pyzmq that copy nothing: large_chain.py FRAMES BYTES. Prints JSON."""

import json
import multiprocessing
import sys
import tempfile
import time

import zmq


def process(index, frames, size, directory, barrier):
    context = zmq.Context()
    before, after = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    before.rcvhwm = after.sndhwm = 4
    before.bind(f"ipc://{directory}/{index}")
    barrier.wait()
    after.connect(f"ipc://{directory}/{index + 1}")
    data = b"1" * size
    barrier.wait()
    start = time.monotonic()
    for _ in range(frames):
        if index > 0:
            data = before.recv(copy=False)
        if index < 2:
            after.send(data, copy=False)
    if index == 2:
        print(json.dumps({"bursts_per_second": frames / (time.monotonic() - start)}))
    barrier.wait()
    context.destroy(0)


if __name__ == "__main__":
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as directory:
        shared = *map(int, sys.argv[1:]), directory, spawn.Barrier(3)
        processes = [spawn.Process(target=process, args=(index, *shared)) for index in range(3)]
        for each in processes:
            each.start()
        for each in processes:
            each.join()
