"""The figures and warnings that every receiver gives of its link."""

from typing import NamedTuple

import numpy as np

from streamblocks.phy.metrics import to_db
from streamblocks.phy.receiver.front_end import FrontEnd

_NOISELESS = 1e6  # only above this SNR do values repeat exactly without being clipped
_HARMLESS_CLIPPING = 0.002  # share of the loud samples, which distorts at about -33 dB
_CLIPPING_DISTORTION = 0.25  # of a Gaussian signal, over the share of it that is clipped: 0.15 to 0.33
_HIDDEN_DISTORTION = 0.1  # of the noise


class Bursts(NamedTuple):
    """What a synchroniser found, with one entry a burst in each field."""

    seq: list[int]
    received: np.ndarray  # the pilots (bursts, Nr, L)
    sample: np.ndarray  # the index in the stream that is nearest to the burst's start
    delay: np.ndarray  # the fraction of a sample after that
    carrier_offset: np.ndarray  # in cycles per symbol, or in subcarriers
    clock_offset: np.ndarray  # the share by which the receiver's sample clock runs fast
    snr_db: np.ndarray
    other_metrics: dict[str, np.ndarray]


class LinkReport:
    """The SNR is that of the whole stream, and the other figures are recent. A waveform adds its own."""

    def __init__(self) -> None:
        self.bursts = self.missed = 0
        self._last_seq: int | None = None
        self._carrier_offset = self._clock_offset = 0.0

    @property
    def snr(self) -> float:
        """Of the pilots, as a ratio."""
        raise NotImplementedError

    def count(self, bursts: Bursts) -> None:
        before = bursts.seq[0] - 1 if self._last_seq is None else self._last_seq
        self.bursts += len(bursts.seq)
        self.missed += bursts.seq[-1] - before - len(bursts.seq)
        self._last_seq = bursts.seq[-1]
        self._carrier_offset = float(bursts.carrier_offset[-1])
        self._clock_offset = float(bursts.clock_offset[-1])

    def figures(self, front_end: FrontEnd, offset_unit_hz: float | None) -> dict[str, float]:
        """Once a burst is counted. `offset_unit_hz` is the symbol rate or the subcarrier spacing."""
        return {
            "snr_db": to_db(self.snr),
            "carrier_offset": self._carrier_offset,
            **({"carrier_offset_hz": self._carrier_offset * offset_unit_hz} if offset_unit_hz else {}),
            "clock_offset_ppm": 1e6 * self._clock_offset,
            "clipped": self._clipped(front_end),
        }

    def warnings(self, front_end: FrontEnd) -> dict[str, str]:
        """By cause, once a burst is counted."""
        clipped = self._clipped(front_end)
        if (
            clipped <= _HARMLESS_CLIPPING
            or self.clipping_distortion(front_end) * self.snr < _HIDDEN_DISTORTION
        ):
            return {}
        return {
            "clipping": f"the samples are clipped: {clipped:.1%} of the loud ones lie at the limit, "
            "which spoils the estimates. Lower the gain"
        }

    def clipping_distortion(self, front_end: FrontEnd) -> float:
        """As a share of the pilots' power."""
        return _CLIPPING_DISTORTION * self._clipped(front_end)

    def _clipped(self, front_end: FrontEnd) -> float:
        return front_end.clipped if self.snr < _NOISELESS else 0.0
