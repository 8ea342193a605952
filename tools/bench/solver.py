"""Time and accuracy of dc-gpsr beside other sparse solvers, on the paper's setting. Needs the `bench` extra.

Every solver gets one thread and the same bursts. They take turns, and each keeps its best time for each
group of bursts, so that a busy machine slows none of them more than another. SPAMS bundles an old
OpenBLAS that takes new processors for very old ones: set OPENBLAS_CORETYPE to SkylakeX (AVX-512) or
Haswell (AVX2) to see it at its best.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import spams
from markdown_table import print_table
from sklearn.linear_model import orthogonal_mp_gram
from threadpoolctl import threadpool_info, threadpool_limits

from streamblocks.estimators import create
from streamblocks.phy import (
    Pilots,
    add_noise,
    channel_to_beamspace,
    nmse_db,
    normalised_error,
    saleh_valenzuela,
)

BEAMS, BURSTS = 16, 1000


def problem(snr_db, *, pilots="gaussian", length=128, keep_beams=BEAMS, channels=None, dtype=np.complex64):
    rng = np.random.default_rng(2)
    S = Pilots.draw(pilots, 256, length, seed=1).measurement
    truth = channel_to_beamspace(
        saleh_valenzuela(rng, BURSTS, keep_beams=keep_beams) if channels is None else channels[:, np.newaxis]
    )
    clean = truth @ S.T
    return S, truth, (clean if snr_db is None else add_noise(rng, clean, snr_db)).astype(dtype)


@dataclass
class Solver:
    """Only `run` is timed: `prepare` and `read` convert from and to (bursts, L) and (bursts, Nt)."""

    name: str
    prepare: Callable
    run: Callable
    read: Callable | None


def ours(method, S, dtype=np.complex64):
    return Solver(
        f"`{method}`, {np.dtype(dtype)}",
        lambda bursts: (bursts[0] if len(bursts) == 1 else np.ascontiguousarray(bursts.T)).astype(dtype),
        create(method, S, BEAMS).estimate,
        lambda result: np.atleast_2d(result.channel.T),
    )


def real_columns(bursts, dtype):
    """The other solvers are real, so a burst is two problems: its real part and its imaginary part."""
    return np.asfortranarray(np.concatenate([bursts.real, bursts.imag]).T, dtype)


def complex_rows(columns, norms):
    real, imaginary = np.split(columns.T / norms, 2)
    return real + 1j * imaginary


def spams_omp(S, dtype):
    norms = np.linalg.norm(S, axis=0)
    D = np.asfortranarray(S / norms, dtype)
    return Solver(
        f"SPAMS `omp`, {np.dtype(dtype)}",
        lambda bursts: real_columns(bursts, dtype),
        # Without an explicit eps, SPAMS in single precision returns zeros.
        lambda X: spams.omp(X, D, L=BEAMS, eps=0.0, numThreads=1),
        lambda sparse: complex_rows(sparse.toarray(), norms),
    )


def sklearn_omp(S):
    norms = np.linalg.norm(S, axis=0)
    D = S / norms
    gram = D.T @ D
    return Solver(
        "scikit-learn `orthogonal_mp_gram`",
        lambda bursts: real_columns(bursts, np.float64),
        lambda X: orthogonal_mp_gram(gram, D.T @ X, n_nonzero_coefs=BEAMS, copy_Xy=False),
        lambda dense: complex_rows(dense, norms),
    )


def one_product(S):
    transposed = np.ascontiguousarray(S.T, np.float32)
    return Solver(
        "One product `S^T r` in NumPy", lambda bursts: real_columns(bursts, np.float32), transposed.dot, None
    )


def race(entries, rounds):
    """Microseconds per burst for each (function, inputs of its calls). The inputs cover all the bursts."""
    groups = [[inputs[i : i + 50] for i in range(0, len(inputs), 50)] for _, inputs in entries]
    best = [np.full(len(chunks), np.inf) for chunks in groups]
    for _ in range(rounds):
        for (run, _), chunks, times in zip(entries, groups, best, strict=True):
            for index, chunk in enumerate(chunks):
                start = time.perf_counter()
                for argument in chunk:
                    run(argument)
                times[index] = min(times[index], time.perf_counter() - start)
    return [times.sum() / BURSTS * 1e6 for times in best]


def speed(rounds):
    S, truth, bursts = problem(30)
    bursts = bursts[:, 0]
    peers = [spams_omp(S, np.float32), spams_omp(S, np.float64)]
    solvers = [ours("dc-gpsr", S), ours("dc-gpsr", S, np.complex128), ours("omp", S), *peers]
    solvers += [sklearn_omp(S), one_product(S)]
    alone = race([(s.run, [s.prepare(burst[np.newaxis]) for burst in bursts]) for s in solvers], rounds)
    together = race([(s.run, [s.prepare(bursts)]) for s in solvers], rounds)
    rows = []
    for solver, one, many in zip(solvers, alone, together, strict=True):
        error = (
            f"{nmse_db(solver.read(solver.run(solver.prepare(bursts))), truth[:, 0]):.1f}"
            if solver.read
            else ""
        )
        rows.append([solver.name, f"{one:.1f}", f"{many:.1f}", error])
    print_table(["Solver", "One burst per call (us)", "1,000 per call (us per burst)", "NMSE (dB)"], rows)
    one, many = (min(times[solvers.index(peer)] for peer in peers) / times[0] for times in (alone, together))
    print(f"`dc-gpsr` beats SPAMS's best by {one:.1f} times for one burst, and {many:.1f} for 1,000.\n")


def report_blas():
    for library in threadpool_info():
        if "spams" in library["filepath"] and "architecture" in library:
            print(f"SPAMS's OpenBLAS runs its {library['architecture']} kernels.\n")


def batches(rounds):
    sizes = 1, 4, 20, 100
    cases = {
        "30 dB, sparsity 16": (problem(30), BEAMS),
        "10 dB, sparsity 16": (problem(10), BEAMS),
        "30 dB, sparsity 16, complex S": (problem(30, pilots="complex-gaussian"), BEAMS),
        "30 dB, untruncated, no sparsity": (problem(30, keep_beams=None), None),
    }
    rows = []
    for name, ((S, _, bursts), sparsity) in cases.items():
        run = create("dc-gpsr", S, sparsity).estimate_bursts
        times = race([(run, np.split(bursts, BURSTS // size)) for size in sizes], rounds)
        rows.append([name, *(f"{each:.1f}" for each in times), f"{run(bursts).iterations.mean():.1f}"])
    print_table(
        ["`estimate_bursts`, us per burst", *(f"{size} per call" for size in sizes), "Iterations"], rows
    )


def accuracy(channel_file):
    cases = {f"{snr_db} dB": problem(snr_db) for snr_db in (40, 30, 18, 10)}
    cases["No noise, complex128"] = problem(None, dtype=np.complex128)
    for pilots in "complex-gaussian", "partial-fourier", "bernoulli":
        cases[f"30 dB, {pilots} pilots"] = problem(30, pilots=pilots)
    for length in 64, 48:
        cases[f"30 dB, {length} pilots"] = problem(30, length=length)
    cases["30 dB, untruncated"] = problem(30, keep_beams=None)
    if channel_file:
        cases[f"30 dB, {channel_file.name}"] = problem(30, channels=np.load(channel_file))
    rows = []
    for name, (S, truth, bursts) in cases.items():
        results = [
            create(m, S, beams).estimate_bursts(bursts) for m in ("dc-gpsr", "omp") for beams in (BEAMS, None)
        ]
        bias = 10 * np.log10(
            np.median(results[0].predicted_nmse / normalised_error(results[0].channel, truth))
        )
        rows.append([name, *(f"{nmse_db(result.channel, truth):.1f}" for result in results), f"{bias:+.1f}"])
    methods = [f"`{method}`{told}" for method in ("dc-gpsr", "omp") for told in ("", ", no sparsity")]
    print_table(["NMSE (dB)", *methods, "Predicted less true"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--accuracy", action="store_true", help="print the accuracy table instead of the times"
    )
    parser.add_argument(
        "--channels", type=Path, help="add a .npy file of (bursts, 256) channels to that table"
    )
    parser.add_argument("--rounds", type=int, default=7, help="turns that each solver takes")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
    with threadpool_limits(1):
        if args.accuracy:
            accuracy(args.channels)
        else:
            report_blas()
            speed(args.rounds)
            batches(3 * args.rounds)


if __name__ == "__main__":
    main()
