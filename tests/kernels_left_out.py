"""Runs the jobs of `streamblocks compile`, and prints each kernel that they miss, in any of its types."""

import importlib
import sys
import warnings
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher

import streamblocks
from streamblocks.estimation.precompile import JOBS
from streamblocks.estimators import create
from streamblocks.estimators.dc_gpsr import engine
from streamblocks.feedback import Decoder, Encoder
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout, Synchroniser
from streamblocks.phy.noise import complex_normal

root = Path(streamblocks.__file__).parent
names = [
    ".".join(file.relative_to(root.parent).with_suffix("").parts)
    for file in root.rglob("*.py")
    if "_jit.compilation import" in file.read_text()
]
compiled = {
    value
    for name in names
    for value in vars(importlib.import_module(name)).values()
    if isinstance(value, Dispatcher)
}
kernels = {each for each in compiled if not each.targetoptions.get("no_cpython_wrapper")}
if len(kernels) < 15:
    sys.exit("the kernels were not found")


def variants():
    return {each: len(each.overloads) for each in kernels} | {
        "engines": engine._compiled.cache_info().currsize
    }


warnings.simplefilter("ignore")
for job in JOBS.values():
    job()
ahead = variants()
called_by_kernels = {name for each in compiled for name in each.py_func.__code__.co_names}
print(*(each for each in kernels if not ahead[each] and each.__name__ not in called_by_kernels))

rng = np.random.default_rng(0)
for band in None, 12:
    subcarriers = np.arange(24) % band if band else None
    pilots = Pilots(complex_normal(rng, (32, 24)), array="2px4x4", subcarriers=subcarriers, band=band)
    for method in "dc-gpsr", "dc-gpsr:oversampling=2", "omp", "gridless", "sbl", "auto":
        for dtype, rx in (np.complex64, 1), (np.complex128, 2):
            create(method, pilots).estimate_bursts(complex_normal(rng, (2, rx, 24)).astype(dtype))
setting = {"array": "2px4x2", "subbands": 4, "layers": 2}
encoder, decoder = Encoder("adaptive", **setting), Decoder("adaptive", **setting)
for dtype in np.complex64, np.complex128:
    decoder.decode(encoder.encode(complex_normal(rng, (2, 16, 8)).astype(dtype)))
Synchroniser(BurstLayout(32, samples_per_symbol=2), rx_antennas=2).push(complex_normal(rng, (2, 5000)))
print(*(each for each, count in variants().items() if count != ahead[each]))
