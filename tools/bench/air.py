"""How many bursts the synchroniser finds, and what noise, delay and drift cost the estimate.

The transmitter and the channel are those of the tests, which share no code with the receiver.
"""

import sys
from pathlib import Path

import numpy as np

from streamblocks.estimators import create
from streamblocks.phy import Pilots, channel_to_antennas, saleh_valenzuela
from streamblocks.phy.air import BurstLayout, Synchroniser

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.phy.air import link

PILOTS = Pilots.gaussian(256, 128, seed=1)
ESTIMATOR = create("dc-gpsr", PILOTS.measurement, sparsity=16)
LEAD = 1000


def nmse_db(received, channels):
    return link.error_db(channel_to_antennas(ESTIMATOR.estimate_bursts(received).channel), channels)


def trial(bursts, snr_db, offset=0.002, delay=0.0, ppm=0.0, rolloff=0.0):
    """Bursts found, false ones, the NMSE, and that of the nearest samples with the true offset undone."""
    rng = np.random.default_rng(2)
    channels = saleh_valenzuela(rng, bursts, keep_beams=16)
    channels /= np.sqrt(np.mean(abs(channels @ PILOTS.matrix) ** 2, axis=2, keepdims=True))
    samples = link.stream(link.blocks(rng, channels @ PILOTS.matrix, channels[..., 0]))
    samples = np.pad(samples, [(0, 0), (LEAD, LEAD)])
    if delay or ppm:
        samples = link.resampled(samples, delay, ppm=ppm, rolloff=rolloff, span=24 if rolloff else 200)
    samples = link.impaired(rng, samples, snr_db=snr_db, offset=offset)

    found = Synchroniser(BurstLayout(128)).push(samples)
    sent_at = (found.sample + found.delay) / (1 + ppm * 1e-6) - delay - LEAD
    index = np.rint(sent_at / 600).astype(int)
    real = (abs(sent_at - 600 * index) < 0.5) & (index >= 0) & (index < bursts)
    positions = found.sample[real, None] + 31 + np.arange(128)
    nearest = (samples[0, positions] * np.exp(-2j * np.pi * offset * positions))[:, None]
    truth = channels[index[real]]
    return real.sum(), (~real).sum(), nmse_db(found.received[real], truth), nmse_db(nearest, truth)


def main():
    print("| SNR (dB) | Carrier offset | Found of 5,000 | False | NMSE (dB) | With the true offset |")
    print("|---|---|---|---|---|---|")
    for snr_db, offset in ((30, 0.002), (30, 0.04), (10, 0.002), (10, 0.04), (3, 0.002), (0, 0.002)):
        found, false, error, ideal = trial(5000, snr_db, offset)
        print(f"| {snr_db} | {offset} | {found:,} | {false} | {error:.1f} | {ideal:.1f} |")

    print("\n| Delay (samples) | Sinc pulse | Roll-off 0.25 | Roll-off 0.5 | Fewest found of 300 |")
    print("|---|---|---|---|---|")
    delays = {str(delay): {"delay": delay} for delay in (0.02, 0.1, 0.25, 0.4, 0.5)}
    for label, timing in (
        delays | {"drifting, 20 ppm": {"ppm": 20}, "drifting, 200 ppm": {"ppm": 200}}
    ).items():
        trials = [trial(300, 30, rolloff=rolloff, **timing) for rolloff in (0, 0.25, 0.5)]
        cells = " | ".join(f"{error:.1f} ({uncorrected:.1f})" for _, _, error, uncorrected in trials)
        print(f"| {label} | {cells} | {min(found for found, *_ in trials)} |")


if __name__ == "__main__":
    main()
