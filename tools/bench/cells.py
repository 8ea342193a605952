"""The search for LTE and NR cells: how often it is right, how long it takes, and its memory.

python tools/bench/cells.py tables   seeded cells of every kind, from the tests' own transmitters
python tools/bench/cells.py nothing  ten seconds of noise, and of a tone
python tools/bench/cells.py speed    CPU time to find a cell at 30.72 MS/s, and its ratio to one FFT
python tools/bench/cells.py memory   the receiver's resident memory over a minute of signal from a pipe
"""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy

from streamblocks.phy.ofdm.receiver.cell_receiver import CellReceiver
from streamblocks.phy.ofdm.standards.spec import parse_wanted

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.phy.ofdm import cells, link

N78, RATE = 3512.64e6, 30.72e6


def receive(text, samples, rate, tuned_to=None):
    receiver = CellReceiver(parse_wanted(text, rate))
    if tuned_to:
        receiver.retune(tuned_to)
    return receiver.push(samples) + receiver.flush(), receiver.facts


def lte(rng, prbs, ports=2, prefix="normal", tdd=None, snr_db=10):
    cell, lead = int(rng.integers(504)), -rng.integers(1, 1900)
    mbsfn = [4] * int(rng.integers(2)) if tdd is None or cells.TDD[tdd][4] == "D" else []
    mbsfn = [3] * len(mbsfn) if tdd is None else mbsfn
    channel = cells.lte_link(rng, cell, prbs, ports, prefix, tdd, rng.choice([3, 6, 9, 10]), mbsfn, lead=lead)
    samples = cells.lte_samples(rng, channel, 21, snr_db, rng.uniform(-40e3, 40e3))
    found, facts = receive("lte-crs", samples, channel.fft_size * 15e3)
    told = [facts.get(key) for key in ("cell", "prbs", "ports", "prefix", "tdd_configuration", "other_cells")]
    is_right = told == [cell, prbs, ports, prefix, tdd, None] and facts.get("mbsfn_subframes", []) == mbsfn
    return is_right, len(found), 20 if tdd is None else 20 - 2 * cells.TDD[tdd].count("U")


def two_cells(rng, prbs, is_in_step):
    strong, weak = rng.choice(504, 2, replace=False).tolist()
    links = cells.lte_link(rng, strong, prbs), cells.lte_link(rng, weak, prbs, lead=0 if is_in_step else -777)
    one, other = (
        cells.lte_samples(rng, each, 41, snr_db, 3e3) for each, snr_db in zip(links, (20, None), strict=True)
    )
    length, rate = 40 * 15 * links[0].fft_size, links[0].fft_size * 15e3
    samples = one[:, :length] + other[:, :length] / 2
    _, first = receive("lte-crs", samples, rate)
    found, picked = receive(f"lte-crs:cell={weak}", samples, rate)
    listed = [each["cell"] for each in first.get("other_cells", ())]
    return (
        [first.get("cell"), listed, picked.get("prbs"), picked.get("ports")] == [strong, [weak], prbs, 2],
        len(found),
        39 + is_in_step,
    )


def nr(rng, scs, beams, snr_db):
    cell, tuned_to = int(rng.integers(1008)), N78 + rng.uniform(-3e6, 3e6)
    options = {"scs": scs, "beams": range(beams), "snr_db": snr_db, "ppm": rng.choice([-20, 20])}
    found, facts = receive(
        "nr-ssb", cells.nr_capture(rng, cell, N78, tuned_to, 15.36e6, **options)[0], 15.36e6, tuned_to
    )
    is_right = (facts.get("cell"), facts.get("ssb_frequency_hz"), facts.get("other_cells")) == (
        cell,
        N78,
        None,
    )
    return is_right and all(burst.number < beams for burst in found), len(found), 2 * beams


def drops(rng, snr_db, load):
    """Right if no subframe that is given out is over 3 dB worse than the noise."""
    channel = cells.lte_link(rng, 301, 25)
    cut, lost = int(rng.integers(60_000, 66_000)), int(2 ** rng.uniform(3, 13))
    found, _ = receive(
        "lte-crs",
        np.delete(cells.lte_samples(rng, channel, 24, snr_db, load=load), np.s_[cut : cut + lost], 1),
        5.76e6,
    )
    found = [
        burst._replace(time=burst.time + (burst.number * 5760 - burst.time > lost / 2) * lost)
        for burst in found
    ]
    whole = 24 - len({*range(cut // 5760, (cut + lost - 1) // 5760 + 1)})
    return (
        max(channel.pilot_error_db([burst], 14) for burst in found) < 3 - snr_db,
        min(len(found), whole),
        whole,
    )


def tables():
    kinds = list(itertools.product(cells.FFT_SIZES, (1, 2, 4), ("normal", "extended")))
    duplexes = list(itertools.product((6, 25), (2,), ("normal", "extended"), range(7)))
    rows = {
        "LTE, every width, port count and prefix, 10 dB": (lte, kinds),
        "LTE, every TDD configuration and prefix, 6 and 25 blocks, 10 dB": (lte, duplexes),
        **{f"LTE, 25 blocks, {db} dB": (lte, [(25, 2, "normal", None, db)] * 10) for db in (0, -3)},
        **{
            f"Two LTE cells 6 dB apart, {prbs} blocks, {'not ' * (not is_in_step)}in step":
            (two_cells, [(prbs, is_in_step)] * 10)
            for prbs, is_in_step in [(25, True), (25, False), (6, True)]
        },
        **{
            f"NR, {scs} kHz, {beams} beam{'s' * (beams > 1)}, {db} dB, 20 ppm off":
            (nr, [(scs, beams, db)] * 10)
            for scs, beams, db in [(30, 8, 0), (15, 8, 0), (30, 1, 0), (30, 8, -3)]
        },
        **{
            f"LTE, 8 to 8,192 samples dropped, {db} dB, {'full' if load else 'idle'}":
            (drops, [(db, load)] * 20)
            for db, load in [(10, 0), (10, 1), (25, 1)]
        },
    }  # fmt: skip
    print("| Case | Runs that were right | Bursts found |\n|---|---|---|")
    for name, (run, cases) in rows.items():
        if len(sys.argv) < 3 or sys.argv[2] in name:
            right, found, sent = np.sum(
                [run(np.random.default_rng(seed), *case) for seed, case in enumerate(cases)], axis=0
            )
            print(f"| {name} | {right} of {len(cases)} | {found} of {sent} |", flush=True)


def nothing():
    rng, rate = np.random.default_rng(0), 7.68e6
    for text, tone in itertools.product(("lte-crs", "nr-ssb"), (0, 30)):
        receiver, found = CellReceiver(parse_wanted(text, rate)), []
        for _ in range(100):
            samples = link.gaussian(rng, 1, 768_000) + tone * np.exp(
                2j * np.pi * 0.0123125 * np.arange(768_000)
            )
            found += receiver.push(samples.astype(np.complex64))
        print(
            f"{text} in {'a tone' if tone else 'noise'}: {len(found + receiver.flush())} bursts, "
            f"{receiver.facts or 'no cell'}"
        )


def captures():
    rng = np.random.default_rng(0)
    yield "lte-crs", cells.lte_samples(rng, cells.lte_link(rng, 301, 100, size=2048), 40, 15, 2e6)
    samples, _ = cells.nr_capture(rng, 500, N78, N78 - 7e6, RATE, snr_db=15)
    yield "nr-ssb", np.pad(samples, [(0, 0), (0, round(0.04 * RATE) - samples.shape[1])])


def speed():
    def seconds(call):
        times = []
        for _ in range(4):
            start = time.process_time()
            result = call()
            times.append(time.process_time() - start)
        return np.median(times[1:]), result

    for text, samples in captures():
        peer, _ = seconds(lambda samples=samples: scipy.fft.fft(samples))
        own, (found, facts) = seconds(lambda text=text, samples=samples: receive(text, samples, RATE))
        print(
            f"{text}: cell {facts['cell']} and {len(found)} bursts in {own:.2f} s, "
            f"{own / peer:.0f} times an FFT of the 40 ms"
        )


def memory():
    for text, samples in captures():
        piece = np.rint(12 * samples.view(np.float32)).astype(np.int8).tobytes()
        with tempfile.TemporaryDirectory() as scratch:
            options = f"--signal {text} --sample-rate {RATE} --sample-format cs8 --input -"
            command = [sys.executable, "-m", "streamblocks", "run", "ofdm_receiver", *options.split()]
            with subprocess.Popen(
                [*command, "--method", "ls", "--inline", "--json", "--out", f"{scratch}/H.npy"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            ) as run:
                sizes = []
                for _ in range(6):
                    for _ in range(250):
                        run.stdin.write(piece)
                    sizes.append(int(Path(f"/proc/{run.pid}/statm").read_text().split()[1]) * 4096 // 10**6)
                report = json.loads(run.communicate()[0])
        print(f"{text}: {report['bursts']} bursts; MB after each 10 s: {sizes}", flush=True)


if __name__ == "__main__":
    {"tables": tables, "nothing": nothing, "speed": speed, "memory": memory}[sys.argv[1]]()
