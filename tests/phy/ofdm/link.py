"""An OFDM transmitter and channel in plain NumPy, which share no code with the receiver."""

from dataclasses import dataclass

import numpy as np

FINE = 16  # the waveform is made at so many times the sample rate, and read between its samples


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def qpsk(rng, *shape):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5))


def error_db(estimate, truth):
    """Each burst may be turned by a phase."""
    estimate, truth = estimate.reshape(len(estimate), -1), truth.reshape(len(truth), -1)
    phases = np.exp(1j * np.angle(np.vecdot(estimate, truth)))[:, None]
    return 10 * np.log10(np.sum(abs(estimate * phases - truth) ** 2) / np.sum(abs(truth) ** 2) + 1e-30)


@dataclass
class Link:
    """`gains` is (Nr, ports, paths), or has a first axis with those of each symbol. Delays are in samples."""

    grid: np.ndarray
    fft_size: int
    prefixes: tuple
    skip_dc: bool
    gains: np.ndarray
    delays: tuple
    ppm: float = 0.0
    lead: float = 0.0
    """The time at which symbol 0 starts; below zero, the capture begins later."""

    @classmethod
    def of(cls, signal, rng, delays=(0,), levels=None, antennas=1, **others):
        levels = np.array(levels or [0.7**path for path in range(len(delays))])
        gains = np.exp(2j * np.pi * rng.random((antennas, signal.ports, len(delays)))) * levels
        layout = signal.fft_size, signal.prefixes, signal.skip_dc
        return cls(signal.grid.dense(), *layout, gains / np.linalg.norm(levels), delays, **others)

    @property
    def frequencies(self):
        frequencies = np.arange(self.grid.shape[2]) - self.grid.shape[2] // 2
        return frequencies + (self.skip_dc & (frequencies >= 0))

    def arrival(self, symbols):
        """When they start, with no delay."""
        lengths = np.resize(self.prefixes, np.max(symbols) + 1) + self.fft_size
        return self.lead + (np.cumsum(lengths) - lengths)[symbols] * (1 + 1e-6 * self.ppm)

    def samples(self, rng, symbols, snr_db=None, offset=0.0, data=0.0):
        """`snr_db` is for a pilot of power 1, `offset` in subcarriers, and `data` fills the grid."""
        sent = self.grid[:, np.arange(symbols) % self.grid.shape[1]].astype(np.complex64)
        sent[0] += data * qpsk(rng, *sent.shape[1:]) * ~sent.any(axis=0)
        times = np.arange(round(self.arrival(symbols)))
        gains = np.broadcast_to(self.gains, (symbols, *self.gains.shape[-3:]))
        received = np.zeros((gains.shape[1], len(times)), complex)
        for antenna, path in np.ndindex(len(received), len(self.delays)):
            at = (times - self.lead) / (1 + 1e-6 * self.ppm) - self.delays[path]
            received[antenna] += self._waveform(np.einsum("sp,psk->sk", gains[:, antenna, :, path], sent), at)
        received *= np.exp(2j * np.pi * np.cumsum(np.broadcast_to(offset, times.shape)) / self.fft_size)
        if snr_db is not None:
            received += 10 ** (-snr_db / 20) * gaussian(rng, *received.shape)
        return received.astype(np.complex64)

    def _waveform(self, symbols, times):
        fine = FINE if (times % 1).any() else 1
        size = fine * self.fft_size
        spectra = np.zeros((len(symbols), size), np.complex64)
        spectra[:, self.frequencies] = symbols
        bodies = np.fft.ifft(spectra) * size / self.fft_size**0.5
        prefixes = fine * np.resize(self.prefixes, len(symbols))
        pieces = [
            piece for body, prefix in zip(bodies, prefixes, strict=True) for piece in (body[-prefix:], body)
        ]
        waveform = np.concatenate([[0], *pieces, [0, 0]])
        before, share = np.divmod(np.clip(times * fine + 1, 0, len(waveform) - 2), 1)
        return waveform[before.astype(int)] * (1 - share) + waveform[before.astype(int) + 1] * share

    def symbols_at(self, times, burst_symbols):
        """The first of the bursts that start nearest to these times."""
        firsts = burst_symbols * np.arange(
            (max(times) - self.lead) // (burst_symbols * self.fft_size) + 2, dtype=int
        )
        return firsts[abs(np.subtract.outer(times, self.arrival(firsts))).argmin(axis=1)]

    def channels(self, times, burst_symbols):
        """(bursts, Nr, ports, subcarriers), for a receiver that takes the bursts to start at these times."""
        firsts = self.symbols_at(times, burst_symbols)
        delays = np.add.outer(self.arrival(firsts) - times, self.delays)
        waves = np.exp(-2j * np.pi * delays[..., None] * self.frequencies / self.fft_size)
        return (self.gains[firsts] if self.gains.ndim == 4 else self.gains) @ waves[:, None]

    def pilot_error_db(self, found, burst_symbols):
        """Of bursts from the synchroniser, against what their patterns give on the true channel."""
        channels = self.channels(np.array([burst.time for burst in found]), burst_symbols)
        ours, truth = [], []
        for burst, channel in zip(found, channels, strict=True):
            matrix, places = burst.shape.pattern
            subcarriers = np.searchsorted(self.frequencies - self.frequencies[0], places)
            truth.append(np.einsum("rpm,pm->rm", channel[..., subcarriers], matrix))
            ours.append(burst.received * np.exp(1j * np.angle(np.vdot(burst.received, truth[-1]))))
        return error_db(np.hstack(ours)[None], np.hstack(truth)[None])
