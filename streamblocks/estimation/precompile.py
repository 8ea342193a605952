"""Compiles kernels on several cores, by running small jobs in other processes. The cache passes them on."""

import contextlib
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from streamblocks._machine import usable_cores
from streamblocks.errors import InputError
from streamblocks.estimators import create
from streamblocks.estimators.fit import Burst
from streamblocks.estimators.measurement import Measurement
from streamblocks.phy import AntennaArray, Pilots

_ENTRY = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import JOBS; JOBS[sys.argv[1]]()"
_SIZE = 16  # of antennas, pilots and subcarriers. Kernels depend on the types of arrays, not their sizes


def _warm_up(method: str, band: int | None = None) -> None:
    P = np.random.default_rng(0).standard_normal((_SIZE, _SIZE))
    pilots = Pilots(P, subcarriers=np.arange(_SIZE) if band else None, band=band)
    for dtype in np.complex64, np.complex128:
        (estimator := create(method, pilots)).warm_up(dtype)
        estimator.estimate(pilots.measurement[:, 0].astype(dtype))  # one beam, so that a solver takes steps


def _path_search() -> None:
    """The slowest kernel, which a warm-up comes to late."""
    from streamblocks.estimators.models.paths.compiled.model import FlatPaths

    array, identity = AntennaArray.parse(str(_SIZE)), np.eye(_SIZE, dtype=complex)
    measurement = Measurement(identity, array.geometry)
    burst = Burst(
        identity[:1], measurement, None, in_stream=True, array=array, rx_array=AntennaArray.parse("1")
    )
    FlatPaths(measurement).fit(burst, None, 0.0)


def _receivers() -> None:
    from streamblocks.phy.air import BurstLayout, Synchroniser
    from streamblocks.phy.receiver.resampling import resampler

    resampler(0.5)
    Synchroniser(BurstLayout(_SIZE)).push(np.zeros(_SIZE, np.complex64))


def _feedback() -> None:
    from streamblocks.feedback import Decoder, Encoder

    channel = np.ones((1, _SIZE), complex)
    Decoder("adaptive", array=str(_SIZE)).decode(Encoder("adaptive", array=str(_SIZE)).encode(channel))


JOBS: dict[str, Callable[[], None]] = {
    "receivers": _receivers,
    "path search": _path_search,
    "dc-gpsr": partial(_warm_up, "dc-gpsr"),
    "omp": partial(_warm_up, "omp"),
    "sbl": partial(_warm_up, "sbl"),
    "feedback": _feedback,
    "dc-gpsr on subcarriers": partial(_warm_up, "dc-gpsr", _SIZE),
    "gridless": partial(_warm_up, "gridless"),
    "auto": partial(_warm_up, "auto"),
}
"""Together they call every kernel. The longest come first, and last those that reuse the others' kernels."""

_SHARED_OUT = {"auto": ("path search", "sbl"), "gridless": ("path search",)}


def _command(job: str) -> list[str]:
    return [sys.executable, "-c", _ENTRY, job, *map(str, sys.path)]


def compile_all() -> None:
    from streamblocks._jit.cache import can_be_saved

    if not can_be_saved(compile_all):
        raise InputError("there is nowhere to keep the kernels: set NUMBA_CACHE_DIR to a writable directory")
    run = partial(subprocess.run, capture_output=True, text=True)
    pool = ThreadPoolExecutor(usable_cores())
    try:
        for job, done in zip(JOBS, pool.map(run, map(_command, JOBS)), strict=True):
            if done.returncode:
                cause = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
                raise InputError(f"compiling {job} failed: {cause}")
            print(f"Ready: {job}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def compiling_on_spare_cores(method: str) -> Iterator[None]:
    """Once a flat channel's warm-up misses the cache, other processes start on its later kernels."""
    jobs = list(_SHARED_OUT.get(method, ()))
    if not jobs:
        yield
        return
    from streamblocks._jit.compilation import calling_on_compile

    def start() -> None:
        for job in jobs[: usable_cores() - 1]:
            with contextlib.suppress(OSError):  # whatever they fail to compile, this process does
                process = subprocess.Popen(_command(job), stderr=subprocess.DEVNULL)
                started.enter_context(process)
                started.callback(process.kill)
        jobs.clear()

    with contextlib.ExitStack() as started, calling_on_compile(start):
        yield
