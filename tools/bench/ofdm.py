"""The OFDM receiver on a live LTE cell, and on simulated links.

python tools/bench/ofdm.py lte_hackrf.cs8    accuracy and speed on the recording
python tools/bench/ofdm.py                   sensitivity

The recording is 19.2 MS/s of a 20 MHz cell. The simulated transmitter and channel are those of the tests,
which share no code with the receiver.
"""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft
from markdown_table import print_table

from streamblocks.phy.ofdm import parse_signal
from streamblocks.phy.ofdm.receiver.synchroniser import GridSynchroniser

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.phy.ofdm import link, lte

CELL = ("--signal", "lte-crs:prbs=100", "--sample-rate", str(lte.SAMPLE_RATE))
COPIES = 75
SIGNALS = (
    "lte-crs:prbs=6,cell=77",
    "lte-crs:prbs=25,cell=77",
    "nr-srs:prbs=24",
    "nr-srs:prbs=24,ports=4,comb=4,symbols=4",
    "nr-srs:prbs=24,c_srs=6,b_srs=1,symbols=2",
    "nr-csirs:prbs=24,row=2",
    "nr-csirs:prbs=24,row=18",
)
BURSTS = 50


def receive(*options):
    command = [sys.executable, "-m", "streamblocks", "run", "ofdm_receiver", "--json", *map(str, options)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def prediction(recording, scratch):
    report = receive(*CELL, "--input", recording, "--out", scratch / "H.npy")
    print(
        f"cell {report['cell']}, {len(np.load(scratch / 'H.npy'))} subframes, SNR {report['snr_db']:.1f} dB\n"
    )
    print("| Method | Left of symbol 4, port 0 (dB) | Port 1 |\n|---|---|---|")
    for method in ("ls", "auto"):
        options = lte.without_symbol_4(report["cell"], scratch)
        receive(*options, "--input", recording, "--method", method)
        left = lte.left_of_symbol_4(recording, report["cell"], scratch)
        print(f"| `{method}` | {left[0]:.2f} | {left[1]:.2f} |")


def conversion_and_ffts(path):
    """The seconds that any receiver needs: bytes to complex64, and an FFT of each OFDM symbol's samples."""
    subframe, size = round(lte.SAMPLE_RATE / 1000), round(lte.SAMPLE_RATE / 15e3)
    start = time.perf_counter()
    with path.open("rb") as file:
        while len(piece := np.frombuffer(file.read(2 * 10 * subframe), np.int8)):
            samples = piece.astype(np.float32).view(np.complex64).reshape(-1, subframe)
            scipy.fft.fft(samples[:, : 14 * size].reshape(-1, 14, size))
    return time.perf_counter() - start


def speed(recording, scratch):
    (long := scratch / "long.cs8").write_bytes(recording.read_bytes() * COPIES)
    sent, rows = long.stat().st_size / 2 / lte.SAMPLE_RATE, []
    for method, placement in itertools.product(("ls", "auto"), ([], ["--inline"])):
        report = receive(*CELL, "--input", long, "--out", scratch / "H.npy", "--method", method, *placement)
        peer = np.median([conversion_and_ffts(long) for _ in range(3)])
        seconds, blocks = report["seconds"], report["blocks"]
        busy = [f"{blocks[name]['busy'] * seconds:.2f}" for name in ("OfdmSynchroniser", "OfdmEstimator")]
        times = f"{seconds:.2f}", *busy, f"{peer:.2f}", f"{seconds / peer:.1f}"
        rows.append([f"`{method}`", report["processes"], report["bursts"], *times])
    columns = f"Seconds for {sent:g} s of signal", "Synchroniser", "Estimator", "Conversion and FFTs", "Ratio"
    print()
    print_table(["Method", "Processes", "Subframes", *columns], rows)


def sensitivity():
    levels = (20, 10, 5, 0, -5)
    print(f"| Signal | {' dB | '.join(map(str, levels))} dB |\n|---|{'---|' * len(levels)}")
    for text in SIGNALS:
        signal, cells = parse_signal(text), []
        for snr_db in levels:
            rng = np.random.default_rng(1)
            synchroniser = GridSynchroniser(parse_signal(text.replace(",cell=77", "")))
            room = min(synchroniser.plan.prefix, synchroniser.plan.axis.window)
            channel = link.Link.of(signal, rng, delays=(0, 0.2 * room, 0.5 * room), ppm=20)
            samples = channel.samples(rng, signal.first_symbol(BURSTS), snr_db, offset=3.4, data=1)
            found = synchroniser.push(samples) + synchroniser.flush()
            error = found and channel.pilot_error_db(found, signal.burst_symbols)
            cells.append(f"{len(found)} ({error:.1f})" if found else "0")
        print(f"| `{text.replace(',cell=77', '')}` | {' | '.join(cells)} |")


def main():
    if len(sys.argv) > 1:
        with tempfile.TemporaryDirectory() as scratch:
            prediction(Path(sys.argv[1]), Path(scratch))
            speed(Path(sys.argv[1]), Path(scratch))
    else:
        sensitivity()


if __name__ == "__main__":
    main()
