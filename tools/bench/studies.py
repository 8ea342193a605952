"""The peak memory of writing a data set and of a sweep, each at a small and a large size."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

DATA_SET = "run downlink --inline --bursts {size} --out {out}"
SWEEP = (
    "sweep --methods ls --channels rayleigh --antennas 4 --pilot-lengths 4:13:1 --workers 1 "
    "--snr-db 0.01:{snrs:g}:0.01 --out {out}"
)


def peak_megabytes(command):
    words = [sys.executable, "-m", "streamblocks", *command.split()]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return usage.ru_maxrss * 1024 / 1e6


def main():
    cases = [(f"Data set, {name}", DATA_SET, name, (20_000, 200_000)) for name in (".npz", ".mat", ".h5")]
    cases.append(("Sweep, 200 bursts a point", SWEEP, ".csv", (1000, 10_000)))
    print("| What | Size | File (MB) | Peak memory (MB) |\n|---|---|---|---|")
    for title, command, suffix, sizes in cases:
        for size in sizes:
            with tempfile.TemporaryDirectory() as folder:
                out = Path(folder) / f"out{suffix}"
                peak = peak_megabytes(command.format(size=size, snrs=size / 1000, out=out))
                print(f"| {title} | {size:,} | {out.stat().st_size / 1e6:,.0f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
