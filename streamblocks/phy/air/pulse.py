"""The root-raised-cosine pulse. Time is in symbols."""

import math

import numpy as np

from streamblocks.phy.receiver.resampling import PHASES, StreamFilter, filter_bank


def root_raised_cosine(t: np.ndarray, rolloff: float) -> np.ndarray:
    """Of unit energy. As a sum of sincs it has no points where the usual quotient is 0 / 0."""
    skirts = sum(np.sinc(rolloff * t + side / 4) * np.cos(np.pi * (t + side / 4)) for side in (-1, 1))
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * skirts


def raised_cosine(t: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse after its matched filter. With no roll-off it is a sinc."""
    return np.sinc(t) * np.pi / 4 * (np.sinc(rolloff * t + 0.5) + np.sinc(rolloff * t - 0.5))


def pulse_reach(rolloff: float) -> int:
    """Symbols to keep on each side of the peak. From a roll-off of 0.1 the rest mixes in under -55 dB."""
    return max(8, math.ceil(4 / max(rolloff, 1 / 16)))


def pulse_shaper(samples_per_symbol: float, rolloff: float) -> StreamFilter:
    """Symbols in, and samples of the same mean power out. Each pulse peaks `delay` symbols late."""
    reach = pulse_reach(rolloff)
    bank = filter_bank(lambda t: root_raised_cosine(t, rolloff), 2 * reach, PHASES)
    return StreamFilter(bank, samples_per_symbol, reach)
