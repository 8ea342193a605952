"""Captures of a standard signal from a plain NumPy modulator, and how well they were estimated."""

import json
from pathlib import Path

import numpy as np

from tests.phy.ofdm.link import gaussian

TC = 1 / (480e3 * 4096)  # the time unit of TS 38.211 clause 4.1, in seconds
KAPPA = 64


def nr_samples(grid, scs, rate, symbols, sent_at, tuned_to):
    """TS 38.211 clauses 5.3.1 and 5.4 for a grid (..., symbols, subcarriers), then a receiver's mixer."""
    mu, size = round(np.log2(scs / 15)), round(rate / scs / 1e3)
    frequencies = np.arange(grid.shape[-1]) - grid.shape[-1] // 2
    pieces, start = [], 0  # in units of TC, from the start of the first subframe
    for symbol in range(symbols):
        prefix = 144 * KAPPA // 2**mu + 16 * KAPPA * (symbol % (7 * 2**mu) == 0)
        spectrum = np.zeros((*grid.shape[:-2], size), complex)
        spectrum[..., frequencies] = grid[..., symbol % grid.shape[-2], :]
        n = np.arange(-round(prefix * TC * rate), size)
        since_prefix = n / rate
        cycles = (sent_at - tuned_to) * since_prefix - tuned_to * (start + prefix) * TC % 1
        pieces.append(np.fft.ifft(spectrum, norm="ortho")[..., n % size] * np.exp(2j * np.pi * cycles))
        start += prefix + 2048 * KAPPA // 2**mu
    return np.concatenate(pieces, axis=-1)


def two_paths(rng, signal):
    """(ports, subcarriers) at a mean power of 1. The echo lies within every standard's delay window."""
    delays = np.array([0, signal.fft_size / 160])
    gains = np.exp(2j * np.pi * rng.random((signal.ports, 2))) * [0.9, 0.19**0.5]
    return gains @ np.exp(-2j * np.pi * np.outer(delays, signal.frequencies) / signal.fft_size)


def with_noise(rng, samples, snr_db=40):
    """For a pilot of power 1."""
    return (samples + 10 ** (-snr_db / 20) * gaussian(rng, *samples.shape)).astype(np.complex64)


def write_sigmf(stem, samples, rate, frequency=None):
    capture = {"core:sample_start": 0} | ({} if frequency is None else {"core:frequency": frequency})
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": rate}
    samples.tofile(f"{stem}.sigmf-data")
    Path(f"{stem}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [capture]}))


def error_db(estimates, channel, frequencies):
    """Of estimates (bursts, 1, ports, subcarriers), each up to one complex factor and one delay."""
    errors = []
    for estimate in estimates[:, 0].astype(complex):
        products, slope, step = (estimate.conj() * channel).sum(axis=0), 0.0, 0.5 / len(frequencies)
        for _ in range(4):
            slopes = slope + step * np.arange(-16, 17)
            fits = abs(np.exp(2j * np.pi * np.outer(slopes, frequencies)) @ products)
            slope, step = slopes[fits.argmax()], step / 16
        errors.append(1 - (fits.max() / np.linalg.norm(estimate) / np.linalg.norm(channel)) ** 2)
    return 10 * np.log10(np.mean(errors))
