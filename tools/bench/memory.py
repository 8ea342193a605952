"""The downlink's start-up time, its memory over a long run, and how fast it ends after a failure."""

import argparse
import json
import os
import signal
import subprocess
import sys
import time

import psutil

DOWNLINK = [sys.executable, "-m", "streamblocks", "run", "downlink", "--json"]


def seconds_for_one_burst():
    """From the command to its exit, which is after the first estimate."""
    start = time.perf_counter()
    subprocess.run([*DOWNLINK, "--bursts", "1"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def soak(bursts):
    """The report, and the resident memory of all the processes, summed, ten times per second."""
    samples = []
    with psutil.Popen([*DOWNLINK, "--bursts", str(bursts)], stdout=subprocess.PIPE) as run:
        while run.poll() is None:
            try:
                if len(family := [run, *run.children()]) == 7:
                    sizes = [each.memory_info().rss for each in family]
                    samples += [(time.time(), sum(sizes) / 1e6)] * all(sizes)
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.1)
        report = json.loads(run.stdout.read())
    flowing_since = samples[-1][0] - report["seconds"]
    return report, [size for when, size in samples if when >= flowing_since]


def seconds_to_end(signal_number, victim):
    """From a signal to the parent or to one block, until no process is left."""
    command = [*DOWNLINK, "--bursts", "0"]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        time.sleep(4)
        children = run.children()
        start = time.perf_counter()
        os.kill(run.pid if victim == "parent" else children[2].pid, signal_number)
        run.wait()
        while any(map(is_alive, children)):
            time.sleep(0.005)
        return time.perf_counter() - start


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=10_000_000)
    args = parser.parse_args()
    seconds_for_one_burst()  # compiles the kernels
    slowest = max(seconds_for_one_burst() for _ in range(5))
    rows = {"Command to first estimate and exit, slowest of 5": f"{slowest:.2f} s"}
    report, memory = soak(args.bursts)
    tenth = len(memory) // 10
    rows[f"Bursts finished of {args.bursts:,}"] = f"{report['bursts']:,}, {report['dropped']} dropped"
    rows["Memory of all seven processes, peak"] = f"{max(memory):.0f} MB"
    for name, part in {"second": memory[tenth : 2 * tenth], "last": memory[-tenth:]}.items():
        rows[f"The same, mean over the {name} tenth of the run"] = f"{sum(part) / len(part):.0f} MB"
    for name, number, victim in [
        ("A block's process is killed", signal.SIGKILL, "block"),
        ("Ctrl-C", signal.SIGINT, "parent"),
        ("The parent is killed", signal.SIGKILL, "parent"),
    ]:
        rows[f"{name}: time until no process is left"] = f"{seconds_to_end(number, victim):.2f} s"
    print("| Downlink | Measured |\n| --- | --- |")
    for name, value in rows.items():
        print(f"| {name} | {value} |")


if __name__ == "__main__":
    main()
