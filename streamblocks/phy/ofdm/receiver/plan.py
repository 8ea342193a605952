"""What the receiver works out from a signal beforehand: its bursts, detectors and search span."""

import math

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.ofdm.receiver.bursts import Patterns, bursts_of
from streamblocks.phy.ofdm.receiver.pilot_detection import DelayAxis, PilotDetector
from streamblocks.phy.ofdm.signal import OfdmSignal

MAX_GAP = 2**24  # samples from one burst to the next

# A search takes enough bursts for so many pilots and symbols, but few enough to bound its time and memory.
_PILOTS_TO_SEARCH = 8000
_SYMBOLS_TO_SEARCH = 64
_SAMPLES_TO_SEARCH = 2**21
_FEWEST_BURSTS, _USUAL_BURSTS, _MOST_BURSTS = 2, 4, 40


class ReceiverPlan:
    """In samples: the `period`, the longest `gap` between bursts' starts, and a search's `span`."""

    def __init__(self, signal: OfdmSignal, patterns: Patterns) -> None:
        self.signal, self.period = signal, int(signal.start_of(signal.period))
        starts = signal.start_of(np.append(signal.burst_starts, signal.period + signal.burst_starts[0]))
        self.gap = int(np.diff(starts).max())
        if self.gap > MAX_GAP:
            raise InputError(f"bursts lie {self.gap} samples apart, which is over the limit of {MAX_GAP}")
        self.bursts = bursts_of(signal, patterns)
        shapes = list(dict.fromkeys(burst.shape for burst in self.bursts))
        self.axis = DelayAxis(shapes, signal.fft_size)
        self.detectors = {shape: PilotDetector(shape, self.axis) for shape in shapes}
        self.prefix = int(signal.prefix_of(signal.pilot_symbols).min())
        wanted = max(
            _USUAL_BURSTS,
            math.ceil(_PILOTS_TO_SEARCH / len(shapes[0].row)),
            math.ceil(_SYMBOLS_TO_SEARCH * signal.fft_size / self.gap),
        )
        self.span = self.gap * (
            1 + max(min(wanted, _MOST_BURSTS, _SAMPLES_TO_SEARCH // self.gap), _FEWEST_BURSTS)
        )

    def burst_from(self, sent: float) -> int:
        """The number of the first that starts at or after this sample of the transmitter's."""
        periods, within = divmod(sent, self.period)
        starts = self.signal.start_of(self.signal.burst_starts)
        return int(periods) * len(starts) + int(np.searchsorted(starts, within))
