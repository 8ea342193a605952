"""How dc-gpsr's time and memory grow with the array: L = Nt / 2, 16 beams, 30 dB, complex64, one thread.

Set-up is `create` and the first estimate, once the kernel is loaded. Memory is what tracemalloc sees: all
of it is in NumPy arrays, since the kernel allocates nothing. Exits with 1 if anything outgrows Nt L.
"""

import sys
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from streamblocks.estimators import create
from streamblocks.phy import Pilots, add_noise, channel_to_beamspace, nmse_db, saleh_valenzuela

SIZES = 64, 128, 256, 512, 1024, 2560
BURSTS = 200
COLUMNS = "Per burst (us)", "Set-up (ms)", "Memory held (MB)", "Peak in set-up (MB)"


def best_seconds(run, rounds):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(antennas):
    """The figures of `COLUMNS`, and the NMSE."""
    rng = np.random.default_rng(2)
    S = Pilots.gaussian(antennas, antennas // 2, seed=1).measurement
    truth = channel_to_beamspace(saleh_valenzuela(rng, BURSTS, antennas, keep_beams=16))
    bursts = add_noise(rng, truth @ S.T, 30).astype(np.complex64)
    singles = list(bursts[:, 0])

    def set_up():
        estimator = create("dc-gpsr", S, sparsity=16)
        estimator.estimate(singles[0])
        return estimator

    set_up_seconds = best_seconds(set_up, 5)
    tracemalloc.start()
    estimator = set_up()
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    burst_seconds = best_seconds(lambda: [estimator.estimate(r).converged for r in singles], 20) / BURSTS
    figures = np.array([burst_seconds * 1e6, set_up_seconds * 1e3, held / 1e6, peak / 1e6])
    return figures, nmse_db(estimator.estimate_bursts(bursts).channel, truth)


def main():
    print("| " + " | ".join(["Nt", *COLUMNS, "NMSE (dB)"]) + " |\n" + "|---" * (len(COLUMNS) + 2) + "|")
    rows = []
    with threadpool_limits(1):
        for antennas in SIZES:
            figures, error = measure(antennas)
            rows.append(figures)
            print(
                f"| {antennas} | " + " | ".join(f"{figure:.3g}" for figure in figures) + f" | {error:.1f} |"
            )
    powers = np.log(rows[-1] / rows[0]) / np.log((SIZES[-1] / SIZES[0]) ** 2)
    print("| Grows as (Nt L) to the power | " + " | ".join(f"{power:.2f}" for power in powers) + " | |")
    return int(powers.max() > 1)


if __name__ == "__main__":
    sys.exit(main())
