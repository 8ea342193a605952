"""The time of a first `estimate --method auto`, whose cache of kernels is empty, and of a second.

python tools/bench/first_use.py [CHECKOUT ...]    beside other checkouts, such as one of a release
"""

import os
import sys
import tempfile
from pathlib import Path
from subprocess import run
from time import perf_counter

import numpy as np
from markdown_table import print_table

from streamblocks.phy import Pilots, add_noise, saleh_valenzuela


def seconds(checkout, scratch, cache):
    files = "--pilots", "P.npy", "--received", "Y.npy", "--out", "H.npy"
    command = [sys.executable, "-m", "streamblocks", "estimate", "--method", "auto", *files]
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
    start = perf_counter()
    run(command, cwd=scratch, env=environment, capture_output=True, check=True)
    return perf_counter() - start


def main():
    rng, P, times = np.random.default_rng(0), Pilots.gaussian(256, 64, seed=1).matrix, {}
    with tempfile.TemporaryDirectory() as scratch:
        np.save(f"{scratch}/P.npy", P)
        np.save(f"{scratch}/Y.npy", add_noise(rng, saleh_valenzuela(rng, 20) @ P, 30))
        for checkout in Path(__file__).parents[2], *map(Path, sys.argv[1:]):
            cache = tempfile.mkdtemp(dir=scratch)
            times[checkout] = [seconds(checkout.resolve(), scratch, cache) for _ in range(2)]
    own = next(iter(times.values()))[0]
    rows = [
        [name, f"{first:.1f}", f"{second:.1f}", f"{first / own:.2f}"]
        for name, (first, second) in times.items()
    ]
    print_table(["Checkout", "First (s)", "Second (s)", "First, over this checkout's"], rows)


if __name__ == "__main__":
    main()
