"""Pilot grids and channels, in plain NumPy."""

import numpy as np
from scipy.linalg import hadamard

from streamblocks.phy import Pilots


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def scrambling(length):
    return np.exp(2j * np.pi * np.random.default_rng(5).random(length))


def comb(band=240, step=4):
    k = np.arange(1, band, step)
    return Pilots(scrambling(len(k))[None], subcarriers=k, band=band)


def cyclic_shifts(band=480, ports=4):
    k = np.arange(0, band, 2)
    shifts = np.exp(2j * np.pi * np.outer(np.arange(ports), np.arange(len(k))) / ports)
    return Pilots(shifts * scrambling(len(k)), subcarriers=k, band=band)


def staggered(band=240):
    """Two ports that swap combs of six from symbol to symbol, twice over."""
    k = np.concatenate([np.arange(offset, band, 6) for offset in (0, 3, 3, 0) * 2])
    port = np.repeat([0, 1] * 4, band // 6)
    return Pilots((port == np.arange(2)[:, None]) * scrambling(len(k)), subcarriers=k, band=band)


def cover_codes(band=600):
    """Eight ports in two groups, each on two subcarriers by two symbols of every twelve subcarriers."""
    block = np.kron(np.eye(2), hadamard(4))
    k = (np.arange(0, band, 12)[:, None] + [0, 1, 0, 1, 4, 5, 4, 5]).ravel()
    return Pilots(np.tile(block, band // 12) * scrambling(len(k)), subcarriers=k, band=band)


GRIDS = {"comb": comb, "cyclic shifts": cyclic_shifts, "staggered": staggered, "cover codes": cover_codes}


def taps(gains, delays, band):
    """gains (..., taps) to (..., band)."""
    return gains @ np.exp(-2j * np.pi * np.outer(delays, np.arange(band)) / band)


def hear(pilots, H, snr_db=None, rng=None):
    """H (bursts, Nr, Nt, band) to (bursts, Nr, L)."""
    P = np.broadcast_to(pilots.matrix, (pilots.cycle, pilots.antennas, pilots.length))
    k = np.broadcast_to(pilots.subcarriers, (pilots.cycle, pilots.length))
    turns = np.arange(len(H)) % pilots.cycle
    Y = np.array([(each[..., k[turn]] * P[turn]).sum(axis=1) for each, turn in zip(H, turns, strict=True)])
    if snr_db is None:
        return Y
    power = np.mean(abs(Y) ** 2, axis=(1, 2), keepdims=True)
    return Y + normal(rng, *Y.shape) * np.sqrt(power * 10 ** (-snr_db / 10))


def errors(estimate, H):
    axes = tuple(range(1, H.ndim))
    return np.sum(abs(estimate - H) ** 2, axis=axes) / np.sum(abs(H) ** 2, axis=axes)


def db(values):
    return 10 * np.log10(np.mean(values))
