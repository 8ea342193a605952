"""What the bursts so far show of the link, as figures and as warnings."""

import numpy as np

from streamblocks.phy.air.link_report import clipping_warning
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm.receiver.samples import power
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.ofdm.signal import OfdmSignal

_NOISELESS = 1e5  # only in so clean a link do values repeat exactly without being clipped
_HIDDEN_CLIPPING = 0.4  # its share times the SNR, up to which it adds under a tenth to the noise
_BURSTS_TO_LISTEN = 8
_FEWEST_PAIRS = 64
_EDGE = 0.1  # of the band, on each side
_PLAINLY_HEARD, _UNHEARD = 100.0, 6.0  # a correlation's power over that of its noise


class _Likeness:
    """Of neighbouring pilots that a port has to itself. They are alike if it sends them."""

    def __init__(self) -> None:
        self._sum, self._chance, self._pairs = 0j, 0.0, 0

    def add(self, products: np.ndarray) -> None:
        self._sum, self._chance = self._sum + products.sum(), self._chance + power(products).sum()
        self._pairs += len(products)

    @property
    def clearness(self) -> float:
        """From too few pairs it lies between heard and unheard."""
        return abs(self._sum) ** 2 / (self._chance + 1e-300) if self._pairs > _FEWEST_PAIRS else _UNHEARD


class ReceptionReport:
    """The SNR is the mean in dB over the whole stream, and the offsets are the latest."""

    def __init__(self, signal: OfdmSignal) -> None:
        self._signal, self.bursts = signal, 0
        self._latest: FoundBurst | None = None
        self._missed = 0
        self._snr_db = 0.0
        self._ports, self._edges = [_Likeness() for _ in range(signal.ports)], _Likeness()

    def add(self, burst: FoundBurst) -> None:
        self._missed += burst.number - self._latest.number - 1 if self._latest else 0
        self._latest, self.bursts = burst, self.bursts + 1
        self._snr_db += to_db(burst.snr)
        if self.bursts <= _BURSTS_TO_LISTEN:
            self._listen(burst)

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
        snr = self._latest.snr if self._latest else 0
        warnings = clipping_warning(clipped) if snr < _NOISELESS and snr * clipped > _HIDDEN_CLIPPING else {}
        if withheld > self.bursts / 4:
            warnings["phase"] = (
                "bursts are left out because the carrier offset is not known well enough to hold the phase "
                "across them: they need to be shorter, or the signal stronger"
            )
        heard = [each.clearness for each in self._ports]
        if max(heard) > _PLAINLY_HEARD:
            if unheard := [str(port) for port, clearness in enumerate(heard) if clearness < _UNHEARD]:
                warnings["ports"] = (
                    f"nothing is heard of port {' or '.join(unheard)}, whose estimates are noise or data: "
                    "the sender may have fewer ports"
                )
            if self._edges.clearness < _UNHEARD:
                warnings["edges"] = "no pilots are heard at the edges of the band: the signal may be narrower"
        return warnings

    def _listen(self, burst: FoundBurst) -> None:
        matrix, subcarriers = burst.shape.pattern
        alone = np.count_nonzero(matrix, axis=0) == 1
        at_edge = np.abs(subcarriers / self._signal.band - 0.5) > 0.5 - _EDGE
        for port, sent in zip(self._ports, matrix, strict=True):
            own = np.flatnonzero(alone & (sent != 0))
            own = own[np.lexsort((subcarriers[own], burst.shape.row[own]))]
            channel = burst.received[:, own] * sent[own].conj()
            products = (channel[:, 1:] * channel[:, :-1].conj()).sum(axis=0)
            port.add(products)
            self._edges.add(products[at_edge[own[1:]] & at_edge[own[:-1]]])
