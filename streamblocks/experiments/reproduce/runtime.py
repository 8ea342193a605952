"""The paper's runtime table: the mean time for one burst, one burst a call, on one core."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from streamblocks.experiments.channels import open_channels
from streamblocks.experiments.methods import make_estimator
from streamblocks.experiments.reproduce.files import write_table
from streamblocks.experiments.sweep import Sweep
from streamblocks.experiments.tasks import Task, plan_tasks

_MOST_SAMPLES = 50
_SWEEP = Sweep(
    methods=("sldc-gpsr-bb", "dldc-gpsr", "sldc-gpsr-basic", "gpsr", "ista", "omp", "dc-gpsr"),
    snr_db=(40, 30, 18),
)


def write_runtime(directory: Path, samples: int, seed: int) -> None:
    sweep = replace(_SWEEP, samples=min(samples, _MOST_SAMPLES), seed=seed)
    cells: dict[str, list[str]] = {str(method): [] for method in sweep.methods}
    with threadpool_limits(1):
        for task in plan_tasks(open_channels(sweep)):
            seconds, iterations = _measure(task)
            cells[task.point.method].append(f"{seconds * 1e3:.3g} ms ({iterations:.0f})")
    header = ["time a burst (iterations)", *(f"{snr_db:g} dB" for snr_db in sweep.snr_db)]
    write_table(directory / "runtime.md", header, ([method, *row] for method, row in cells.items()))


def _measure(task: Task) -> tuple[float, float]:
    pilots = task.pilots()
    estimator = make_estimator(task.method, pilots, task.channels)
    bursts = [burst[0] for chunk in task.bursts(pilots) for burst in chunk.received]
    estimator.estimate(bursts[0])  # compiles and builds tables
    started = time.perf_counter()
    iterations = [estimator.estimate(burst).iterations for burst in bursts]
    return (time.perf_counter() - started) / len(bursts), float(np.mean(iterations))
