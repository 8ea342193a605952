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


def three_paths(rng, bursts, pilots):
    """Channels (bursts, 1, Nt) of a line of antennas, each scaled so that its pilots arrive at unit power."""
    steering = np.exp(2j * np.pi * rng.uniform(size=(bursts, 3, 1)) * np.arange(len(pilots)))
    channels = (gaussian(rng, bursts, 3, 1) * steering).sum(axis=1, keepdims=True)
    return channels / np.sqrt(np.mean(abs(channels @ pilots) ** 2, axis=2, keepdims=True))


def transmission(rng, pilots, channels, data=0.0):
    """The symbols that the receive antennas hear."""
    sync_gain = channels[..., 0] * np.linalg.norm(pilots) / np.sqrt(pilots.shape[1])
    return stream(blocks(rng, channels @ pilots, sync_gain, data=data))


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


def shaped(symbols, sampling, *, delay=0.0, ppm=0.0, rolloff=0.35, span=16):
    """Root-raised-cosine pulses by the textbook's formula. The first peaks `delay` symbols in."""
    time = np.arange(int((symbols.shape[1] + delay + span) * sampling)) / sampling / (1 + ppm * 1e-6) - delay
    nearest, b = np.round(time).astype(int), rolloff
    room = 2 * span + int(delay) + 200
    padded, output = np.pad(symbols, [(0, 0), (room, room)]), 0
    t = np.linspace(-span - 1, span + 1, 40_000) + 1e-7  # misses the points where it is 0 / 0
    pulse = np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))
    pulse /= np.pi * t * (1 - (4 * b * t) ** 2)
    for lag in range(-span, span + 1):
        output += np.interp(time - nearest - lag, t, pulse) * padded[:, nearest + lag + room]
    return output


def unbalanced(samples, gain_db=1.0, degrees=5.0):
    """I is too strong, and Q leans towards it. The defaults put the image at -22.8 dB."""
    lean = np.radians(degrees)
    return 10 ** (gain_db / 20) * samples.real + 1j * (
        np.cos(lean) * samples.imag + np.sin(lean) * samples.real
    )


def error_db(estimate, truth):
    """Mean normalised error, after the best complex factor for each burst."""
    a, b = (x.reshape(len(x), -1).astype(complex) for x in (estimate, truth))
    fit = np.abs(np.vecdot(a, b)) ** 2 / (np.vecdot(a, a) * np.vecdot(b, b)).real
    return 10 * np.log10(max(np.mean(1 - fit), 1e-30))
