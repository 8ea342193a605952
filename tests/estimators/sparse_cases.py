"""Problems with known answers for the compiled sparse solvers."""

import numpy as np

from streamblocks.phy import Pilots, add_noise, channel_to_beamspace, saleh_valenzuela


def sound(S, channels, snr_db, seed=0, dtype=complex):
    """Bursts (bursts, Nr, L) for beamspace channels (bursts, Nr, Nt); `snr_db` None adds no noise."""
    clean = channels @ S.T
    return (clean if snr_db is None else add_noise(np.random.default_rng(seed), clean, snr_db)).astype(dtype)


def paper(snr_db, count=200, *, pilots="gaussian", length=128, keep_beams=16, seed=0, dtype=complex):
    """S, the channels and the bursts of the paper's setting."""
    S = Pilots.draw(pilots, 256, length, seed + 1).measurement
    rng = np.random.default_rng(seed + 100)
    channels = channel_to_beamspace(saleh_valenzuela(rng, count, keep_beams=keep_beams))
    return S, channels, sound(S, channels, snr_db, seed + 200, dtype)


def scattered(antennas, beams, count, seed=0):
    """Channels (count, 1, Nt) whose beams lie anywhere, with magnitudes from 1/2 to 3/2."""
    rng = np.random.default_rng(seed)
    channels = np.zeros((count, 1, antennas), complex)
    for channel in channels:
        gains = rng.uniform(0.5, 1.5, beams) * np.exp(2j * np.pi * rng.random(beams))
        channel[0, rng.choice(antennas, beams, replace=False)] = gains
    return channels


def on_true_support(S, channels, bursts):
    """Least squares told which beams are in use: what a sparse solver can at best hope to match."""
    estimates = np.zeros_like(channels)
    for estimate, channel, burst in zip(estimates[:, 0], channels[:, 0], bursts[:, 0], strict=True):
        support = np.abs(channel) > 1e-9 * np.abs(channel).max()
        estimate[support] = np.linalg.lstsq(S[:, support], burst)[0]
    return estimates
