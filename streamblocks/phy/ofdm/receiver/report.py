"""What the bursts so far show of the link, as figures and as warnings."""

import numpy as np

from streamblocks.phy.air.link_report import clipping_warning
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm.receiver.samples import power
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.ofdm.signal import OfdmSignal

_NOISELESS = 1e5  # only in so clean a link do values repeat exactly without being clipped
_BURSTS_TO_HEAR_PORTS = 8
_PLAINLY_HEARD, _UNHEARD = 100.0, 6.0  # a correlation's power over that of its noise


class Report:
    """The SNR is the mean in dB over the whole stream, and the offsets are the latest."""

    def __init__(self, signal: OfdmSignal) -> None:
        self._signal, self.bursts = signal, 0
        self._latest: FoundBurst | None = None
        self._missed = 0
        self._snr_db = 0.0
        self._likeness, self._chance = np.zeros(signal.ports, complex), np.zeros(signal.ports)

    def add(self, burst: FoundBurst) -> None:
        self._missed += burst.number - self._latest.number - 1 if self._latest else 0
        self._latest, self.bursts = burst, self.bursts + 1
        self._snr_db += to_db(burst.snr)
        if self.bursts <= _BURSTS_TO_HEAR_PORTS and self._signal.ports > 1:
            self._listen_to_ports(burst)

    def figures(self) -> dict[str, float]:
        figures: dict[str, float] = {"bursts": self.bursts, "missed": self._missed}
        if latest := self._latest:
            figures |= {"snr_db": self._snr_db / self.bursts, "carrier_offset": latest.carrier_offset}
            if rate := self._signal.sample_rate:
                figures["carrier_offset_hz"] = latest.carrier_offset * rate / self._signal.fft_size
            figures["clock_offset_ppm"] = 1e6 * latest.clock_offset
        return figures

    def warnings(self, withheld: int, clipped: float) -> dict[str, str]:
        """By cause."""
        warnings = clipping_warning(clipped) if self._latest and self._latest.snr < _NOISELESS else {}
        if withheld > self.bursts / 4:
            warnings["phase"] = (
                "bursts are left out because the carrier offset is not known well enough to hold the phase "
                "across them: they need to be shorter, or the signal stronger"
            )
        heard = power(self._likeness) / (self._chance + 1e-300)
        unheard = np.flatnonzero((heard < _UNHEARD) & (self._chance > 0))
        if heard.max() > _PLAINLY_HEARD and len(unheard):
            warnings["ports"] = (
                f"nothing is heard of port {' or '.join(map(str, unheard))}, whose estimates are noise or "
                "data: the sender may have fewer ports"
            )
        return warnings

    def _listen_to_ports(self, burst: FoundBurst) -> None:
        """Neighbouring pilots that a port has to itself are alike, if it sends them."""
        matrix, subcarriers = burst.shape.pattern
        alone = np.count_nonzero(matrix, axis=0) == 1
        for port, sent in enumerate(matrix):
            own = np.flatnonzero(alone & (sent != 0))
            own = own[np.lexsort((subcarriers[own], burst.shape.row[own]))]
            channel = burst.received[:, own] * sent[own].conj()
            products = (channel[:, 1:] * channel[:, :-1].conj()).sum(axis=0)
            self._likeness[port] += products.sum()
            self._chance[port] += power(products).sum()
