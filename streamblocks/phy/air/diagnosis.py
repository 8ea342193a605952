"""The single-carrier waveform, for the diagnosis of an empty search. Its scale is the samples per symbol."""

import dataclasses
from fractions import Fraction

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.air.layout import BurstLayout
from streamblocks.phy.air.synchroniser import Synchroniser
from streamblocks.phy.receiver.diagnosis import repetition_lags

_BLOCKS_NEEDED = 24  # a link may begin with a fade
_MOST_SAMPLING = 64
_FEW_SAMPLES = 2**16  # in which bursts among loud data may raise no peak, so the usual scales are tried too
_LAG_ERROR = 0.2  # samples, of an interpolated peak
_SAME_SPACING = 0.02  # the share by which neighbouring bursts may be off a block's length
_CLOCK_ERROR = 3e-4  # the share by which a measured scale may be off a simple fraction


class SyncWordWaveform:
    def __init__(self, layout: BurstLayout) -> None:
        self._layout, self.scale = layout, layout.samples_per_symbol or 1.0
        self.samples_needed = int(_BLOCKS_NEEDED * layout.block_length * self.scale)

    def other_scales(self, samples: np.ndarray) -> list[float]:
        spacing = self._layout.sync_length + self._layout.pilot_length
        lags = repetition_lags(samples, spacing, _MOST_SAMPLING * spacing)
        usual = [1, 2, 4, 8] * (samples.size < _FEW_SAMPLES)
        return [_simple_fraction(lag / spacing, _LAG_ERROR / lag) for lag in lags] + usual

    def search(self, samples: np.ndarray, scale: float) -> float | None:
        """The time from one burst to the next refines the scale."""
        rolloff = min(self._layout.rolloff, scale - 1)
        try:
            layout = dataclasses.replace(self._layout, samples_per_symbol=scale, cycle=1, rolloff=rolloff)
            synchroniser = Synchroniser(layout, rx_antennas=len(samples))
        except InputError:
            return None
        parts = synchroniser.push(samples), synchroniser.flush()
        times = np.concatenate([found.sample + found.delay for found in parts])
        if not len(times):
            return None
        scales = np.diff(times) / layout.block_length
        near = scales[np.abs(scales / scale - 1) < _SAME_SPACING]
        return _simple_fraction(float(near.mean()), _CLOCK_ERROR) if len(near) else scale

    def advice(self, scale: float, resampled_by: float) -> str:
        kind = "oversampled" if scale > self.scale else "sampled more slowly"
        return f"the stream is {kind}: bursts appear with --samples-per-symbol {scale / resampled_by:.6g}"


def _simple_fraction(value: float, tolerance: float) -> float:
    simple = float(Fraction(value).limit_denominator(10))
    return simple if abs(simple - value) < tolerance * value else value
