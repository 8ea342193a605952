"""Changes the sample rate of a stream by any ratio, with a polyphase filter bank.

y[m] = sum over n of x[n] h(m / ratio - n), where h is a Kaiser-windowed sinc or a pulse. The bank is so fine
that the nearest phase is taken, with no interpolation between two.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

PHASES = 2048
"""Steps in a symbol, or in a sample of the slower stream. Rounding a time to them adds under -70 dB."""

USUAL_BAND, WIDEST_BAND = 0.84, 0.96
"""The share of the slower rate that is kept by default, and at most."""

# A Kaiser window over 16 samples each way keeps the usual band flat, and its images 75 dB down.
_REACH, _KAISER = 16, 7.5


def filter_bank(response: Callable[[np.ndarray], np.ndarray], taps: int, phases: int) -> np.ndarray:
    """(phases + 1, taps). Row p gives the output taps / 2 - 1 + p / phases samples after its first input."""
    centres = taps // 2 - 1 + np.arange(phases + 1)[:, np.newaxis] / phases
    return response(centres - np.arange(taps)).astype(np.float32)


class StreamFilter:
    """Gives `ratio` samples for each one pushed. Output m is the filtered input at m / ratio - `delay`.

    Where the stream is cut makes no difference.
    """

    def __init__(self, bank: np.ndarray, ratio: float, delay: int = 0) -> None:
        from streamblocks.phy.receiver.polyphase import filter_at

        self._filter, self._bank, self.delay = filter_at, bank, delay
        self.ratio = Fraction(ratio).limit_denominator(10**9)  # exact, so that a long stream does not slip
        self.restart(0)
        self._filter(np.zeros((2, 0), np.float32), bank, 0.0, 1.0, np.zeros(0, np.complex64))  # compiles

    def restart(self, next_input: int) -> None:
        """Go on from this index of the input, with silence before it."""
        self.next_input, self.next_output = next_input, math.ceil(next_input * self.ratio)
        self._held: np.ndarray | None = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """(rows, n) in, and every output that they complete out."""
        taps = self._bank.shape[1]
        if self._held is None:
            self._held = np.zeros((len(samples), taps // 2 - 1 + self.delay), np.complex64)
        buffer = np.concatenate([self._held, samples], axis=1, dtype=np.complex64)
        self.next_input += samples.shape[1]
        ahead = taps // 2 - self.delay
        count = max(0, math.ceil((self.next_input - ahead) * self.ratio) - self.next_output)
        position = self.next_output / self.ratio - (self.next_input - ahead) + buffer.shape[1] - taps + 1
        output = np.empty((len(buffer), count), np.complex64)
        parts = np.zeros((2, buffer.shape[1] + 1), np.float32)  # one spare, for a time that rounds up
        for row, out in zip(buffer, output, strict=True):
            parts[0, :-1], parts[1, :-1] = row.real, row.imag
            self._filter(parts, self._bank, float(position), float(1 / self.ratio), out)
        self.next_output += count
        self._held = buffer[:, 1 - taps :].copy()
        return output

    def flush(self, rows: int) -> np.ndarray:
        """The outputs that still wait for input: up to the last sample, or with a delay its whole pulse."""
        return self.push(np.zeros((rows, self._bank.shape[1] // 2 + self.delay), np.complex64))


def resampler(ratio: float, kept: float = USUAL_BAND, cutoff: float = 1.0) -> StreamFilter:
    """Keeps this share of the slower rate, and adds no delay. A wider band takes a longer filter.

    A `cutoff`, as a share of the input's rate, stands in for the slower rate if it is lower.
    """
    band = min(ratio, cutoff)
    half = math.ceil(_REACH * ((1 - USUAL_BAND) / (1 - min(kept, WIDEST_BAND))) / band)

    def low_pass(t: np.ndarray) -> np.ndarray:
        window = np.i0(_KAISER * np.sqrt(np.maximum(1 - (t / half) ** 2, 0))) / np.i0(_KAISER)
        return band * np.sinc(band * t) * window

    return StreamFilter(filter_bank(low_pass, 2 * half, math.ceil(PHASES * band)), ratio)
