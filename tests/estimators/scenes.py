"""Channels and measurements for the tests of gridless, sbl and auto, in plain NumPy."""

import warnings

import numpy as np

from streamblocks.estimators import create
from streamblocks.phy import AntennaArray, Pilots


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


def on_array(seed, count, array, *, rays_per_path=1, path_count=3):
    """Antenna-domain channels (bursts, 1, Nt): paths or clusters from in front of the array."""
    rng, array = np.random.default_rng(seed), AntennaArray.parse(array)
    angles = rng.uniform(-1, 1, (2, count, path_count)).repeat(rays_per_path, axis=2)
    waves = array.steering(*angles + rng.laplace(0, 0.04, angles.shape)).reshape(count, -1, array.antennas)
    return gaussian(rng, count, 1, waves.shape[1]) @ waves


def gain_errors(antennas, degrees, decibels=0):
    rng = np.random.default_rng(antennas)
    return np.exp(1j * np.radians(rng.normal(0, degrees, antennas))) * 10 ** (
        rng.normal(0, decibels, antennas) / 20
    )


class Link:
    """Antenna-domain channels heard through pilots P, or through so many complex Gaussian ones."""

    def __init__(self, H, pilots, array=None, *, snr_db=30, cycle=1):
        rng = np.random.default_rng(0)
        P = (
            gaussian(rng, cycle, H.shape[-1], pilots)
            if np.ndim(pilots) == 0
            else pilots.reshape(-1, *pilots.shape[-2:])
        )
        clean = H @ P[np.arange(len(H)) % len(P)]
        power = np.mean(abs(clean) ** 2, axis=(1, 2), keepdims=True) * 10 ** (-snr_db / 10)
        self.H, self.pilots, self.bursts = (
            H,
            Pilots(P, array=array),
            clean + gaussian(rng, *clean.shape) * power**0.5,
        )

    def run(self, method="auto", **options):
        """Keeps the estimator, its result, each burst's error, and the warnings. Returns the NMSE in dB."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.estimator = create(method, self.pilots.measurement, array=self.pilots.array, **options)
            self.result = self.estimator.estimate_bursts(self.bursts)
        self.warnings = [str(each.message) for each in caught]
        self.errors = errors(self.pilots.array.to_antennas(self.result.channel), self.H)
        return db(self.errors.mean())

    @property
    def too_hopeful_db(self):
        return db(self.errors.mean() / self.result.predicted_nmse.mean())
