"""The accuracy, honesty and time of `auto` on every kind of channel, with memory and without.

    python tools/bench/auto.py [WORD ...] [--data DIR] [--save FILE] [--against FILE] [--without MECHANISM]
    python tools/bench/auto.py --mechanisms [--data DIR]

Words pick the cases whose names hold any of them. Cases that need the files of DIR are left out without it.
Time is CPU time a burst, in units of a fixed NumPy workload that runs just before. The results are
compared with those of the release 0a5e46b, or with saved ones: so --save, and then --against with --without,
shows what a mechanism earns in every case. --mechanisms shows that for the case in which each matters most.
"""

import argparse
import contextlib
import json
import os
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
from auto_cases import all_cases, sounded
from auto_mechanisms import MECHANISMS
from markdown_table import print_table
from threadpoolctl import threadpool_limits

import streamblocks

BASELINE = Path(__file__).with_name("auto_0a5e46b.json")


def db(ratio):
    return round(float(10 * np.log10(ratio)), 2)


def peer_seconds():
    """Least squares for 32 unknowns from 128 samples: small products and Python, as in an estimator."""
    A = np.exp(1j * np.arange(128 * 32).reshape(128, 32) ** 2)
    rounds = []
    for _ in range(5):
        started = time.thread_time()
        for _ in range(20):
            np.linalg.solve(A.conj().T @ A, A.conj().T @ A[:, 0])
        rounds.append((time.thread_time() - started) / 20)
    return min(rounds)


def measure(case, problem, method, rounds):
    pilots, H, received = problem
    times = []
    for _ in range(rounds):
        peer, started = peer_seconds(), time.thread_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = streamblocks.estimate(pilots, received, method, case.rx_array)
        times.append((time.thread_time() - started) / len(received) / peer)
    scene = case.scene or len(H)
    scored = np.arange(len(H)).reshape(-1, scene)[:, case.settling : scene - case.predict].ravel()
    truth, axes = H[scored + case.predict], tuple(range(1, H.ndim))
    missed = result.channel[scored][..., case.scored] - truth
    errors = np.sum(abs(missed) ** 2, axis=axes) / np.sum(abs(truth) ** 2, axis=axes)
    return {
        "nmse_db": db(errors.mean()),
        "median_db": db(np.median(errors)),
        "predicted_db": db(result.predicted_nmse[scored].mean()),
        "time": round(min(times), 2),
        "warned": bool(caught),
    }


def methods_for(case, pilots):
    if case.predict:
        return {"memory": f"auto:predict={case.predict}"}
    return {"memory": "auto", "no memory": "auto:memory=false"} | ({"lmmse": "lmmse"} if pilots.band else {})


def problems(args):
    for name, make in all_cases(args.data).items():
        if not args.words or any(word.lower() in name.lower() for word in args.words):
            yield name, *drawn(name, make, args.seed)


def drawn(name, make, seed):
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    case = make(rng)
    return case, sounded(case, rng)


def mechanisms(args):
    rows, cases = [], all_cases(args.data)
    for name, mechanism in MECHANISMS.items():
        if mechanism.case not in cases:
            continue
        case, problem = drawn(mechanism.case, cases[mechanism.case], args.seed)
        method = methods_for(case, problem[0])[mechanism.mode]
        on = measure(case, problem, method, args.rounds + 1)
        with mechanism.switched_off():
            off = measure(case, problem, method, args.rounds)
        misjudged = [abs(each["nmse_db"] - each["predicted_db"]) for each in (off, on)]
        earned = f"{off['nmse_db'] - on['nmse_db']:.1f}", f"{misjudged[0] - misjudged[1]:.1f}"
        rows.append([name, mechanism.case, *earned, f"{off['time'] / on['time']:.1f}"])
    print_table(["Mechanism", "Case", "NMSE, dB", "Prediction, dB", "Time without it"], rows)


def run(args):
    results = {}
    for name, case, problem in problems(args):
        methods = methods_for(case, problem[0])
        with warnings.catch_warnings():  # compiles and loads the kernels
            warnings.simplefilter("ignore")
            streamblocks.estimate(problem[0], problem[2][:8], methods["memory"], case.rx_array)
        results[name] = {mode: measure(case, problem, each, args.rounds) for mode, each in methods.items()}
    return results


def faults(mode, modes, before):
    """The promises that a result breaks."""
    now = modes[mode]
    broken = {
        "less accurate": before and now["nmse_db"] > before["nmse_db"] + 0.5,
        "slower": before and now["time"] > before["time"] / 0.8,
        "too hopeful": now["predicted_db"] < min(now["nmse_db"], 0) - 3,
        "memory costs": now["nmse_db"] > modes.get("no memory", now)["nmse_db"] + 0.3,
        "behind lmmse": now["nmse_db"] > modes.get("lmmse", now)["nmse_db"] + 0.5,
    }
    return ", ".join(name for name, is_broken in broken.items() if is_broken)


def report(results, baseline):
    rows = []
    for name, modes in results.items():
        for mode in filter(modes.get, ("memory", "no memory")):
            now, before = modes[mode], baseline.get(name, {}).get(mode)
            change = (
                [f"{now['nmse_db'] - before['nmse_db']:+.1f}", f"{now['time'] / before['time']:.2f}"]
                if before
                else ["", ""]
            )
            figures = [f"{now[key]:.1f}" for key in ("nmse_db", "predicted_db", "time")]
            rows.append([name, mode, *figures, *change, faults(mode, modes, before)])
    print_table(["Case", "Mode", "NMSE", "Predicted", "Time", "NMSE change", "Time ratio", "Broken"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--data", type=Path, default=os.environ.get("STREAMBLOCKS_DATA", "no data"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=1, help="the quickest of so many runs gives the time")
    parser.add_argument("--save", type=Path, help="write the results as JSON")
    parser.add_argument("--against", type=Path, default=BASELINE, help="saved results to compare with")
    parser.add_argument("--without", choices=MECHANISMS, metavar="MECHANISM", help="switch it off")
    parser.add_argument("--mechanisms", action="store_true", help="the table of what each earns")
    args = parser.parse_args()
    off = MECHANISMS[args.without].switched_off() if args.without else contextlib.nullcontext()
    with threadpool_limits(1), off:
        if args.mechanisms:
            mechanisms(args)
            return
        results = run(args)
    if args.save:
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(modes)}" for name, modes in results.items())
        args.save.write_text(f"{{\n{lines}\n}}\n")
    report(results, json.loads(args.against.read_text()) if args.against.exists() else {})


if __name__ == "__main__":
    main()
