"""Channels and measurements for the tests of gridless, sbl and auto, in plain NumPy."""

import numpy as np

from streamblocks.estimators import create


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def rays(gains, angles, antennas):
    """Beamspace (bursts, Nr, Nt) from gains (bursts, Nr, paths) and spatial angles ([bursts,] paths)."""
    return np.fft.fft(
        gains @ np.exp(2j * np.pi * angles[..., np.newaxis] * np.arange(antennas)), norm="ortho"
    )


def paths(seed, count, *, antennas=256, columns=1):
    rng = np.random.default_rng(seed)
    angles = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, (count, 3))) / 2
    return rays(gaussian(rng, count, columns, 3), angles, antennas)


def beams(seed, count, columns=1):
    """The paper's channel."""
    H = paths(seed, count, columns=columns)
    return H * (abs(H) >= np.sort(abs(H))[..., [-16]])


def clusters(seed, count, *, fixed, columns=1):
    """Three clusters of twenty rays on 64 antennas, at the same angles in every burst if `fixed`."""
    rng = np.random.default_rng(seed)
    scenes = 1 if fixed else count
    angles = rng.uniform(-1.2, 1.2, (scenes, 3)).repeat(20, axis=1) + rng.laplace(0, 0.03, (scenes, 60))
    return rays(gaussian(rng, count, columns, 60) * np.repeat([1, 0.6, 0.3], 20), np.sin(angles) / 2, 64)


def hear(H, length, snr_db=30, seed=0):
    """S, and the bursts (bursts, Nr, L) with each at this SNR."""
    rng = np.random.default_rng([seed, length])
    S = rng.standard_normal((length, H.shape[-1]))
    clean = H @ S.T
    power = np.mean(abs(clean) ** 2, axis=(1, 2), keepdims=True)
    return S, clean + gaussian(rng, *clean.shape) * np.sqrt(power * 10 ** (-snr_db / 10))


def errors(estimate, H):
    return np.sum(abs(estimate - H) ** 2, axis=(-2, -1)) / np.sum(abs(H) ** 2, axis=(-2, -1))


def db(ratio):
    return 10 * np.log10(ratio)


def run(method, H, length, snr_db=30, **options):
    """The result, and each burst's normalised error."""
    S, bursts = hear(H, length, snr_db)
    result = create(method, S, **options).estimate_bursts(bursts)
    return result, errors(result.channel, H)


def nmse(method, H, length, snr_db=30, **options):
    return db(run(method, H, length, snr_db, **options)[1].mean())
