"""A transmitter and a channel written from the published burst layout alone, sharing no code with ours."""

import numpy as np

SYNC = np.exp(-1j * np.pi * 7 * np.arange(31) * np.arange(1, 32) / 31)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def blocks(rng, received, sync_gain, *, block=600, data=1.0):
    """(bursts, Nr, block) for pilots (bursts, Nr, L) and sync gains (bursts, Nr), with QPSK as data."""
    sync = sync_gain[..., None] * SYNC
    filler = data * 1j ** rng.integers(4, size=(*sync_gain.shape, block - 62 - received.shape[2]))
    return np.concatenate([sync, received, sync, filler], axis=2)


def stream(blocks):
    return np.concatenate(list(blocks), axis=1)


def impaired(rng, samples, *, snr_db=30, offset=0.0, lead=0, tail=0, gain=1.0):
    """For a signal of unit power."""
    padded = np.pad(samples, [(0, 0), (lead, tail)])
    turned = padded * np.exp(2j * np.pi * offset * np.arange(padded.shape[1]))
    return (gain * (turned + 10 ** (-snr_db / 20) * gaussian(rng, *padded.shape))).astype(np.complex64)


def resampled(samples, delay, *, ppm=0.0, rolloff=0.0, span=48):
    """Raised-cosine pulses, sampled `delay` late by a clock that runs `ppm` fast."""
    time = np.arange(samples.shape[1]) / (1 + ppm * 1e-6) - delay
    nearest = np.round(time).astype(int)
    padded = np.pad(samples, [(0, 0), (span + 200, span + 200)])
    output = np.zeros_like(padded, shape=samples.shape)
    for lag in range(-span, span + 1):
        t = time - nearest - lag
        pulse = np.sinc(t) * np.pi / 4 * (np.sinc(rolloff * t + 0.5) + np.sinc(rolloff * t - 0.5))
        output += pulse * padded[:, nearest + lag + span + 200]
    return output


def error_db(estimate, truth):
    """Mean normalised error, after the best complex factor for each burst."""
    a, b = (x.reshape(len(x), -1).astype(complex) for x in (estimate, truth))
    fit = np.abs(np.vecdot(a, b)) ** 2 / (np.vecdot(a, a) * np.vecdot(b, b)).real
    return 10 * np.log10(max(np.mean(1 - fit), 1e-30))
