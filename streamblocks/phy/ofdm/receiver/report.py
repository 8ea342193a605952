"""What the bursts so far show of the link, as figures and as warnings."""

from streamblocks.phy.air.link_report import clipping_warning
from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm.receiver.pilot_presence import PilotPresence
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.ofdm.signal import OfdmSignal

_NOISELESS = 1e5  # only in so clean a link do values repeat exactly without being clipped
_HIDDEN_CLIPPING = 0.4  # its share times the SNR, up to which it adds under a tenth to the noise


class ReceptionReport:
    """The SNR is the mean in dB over the whole stream, and the offsets are the latest."""

    def __init__(self, signal: OfdmSignal) -> None:
        self._signal, self.bursts = signal, 0
        self._latest: FoundBurst | None = None
        self._missed = self._with_phase_steps = 0
        self._snr_db = 0.0
        self._presence: PilotPresence | None = None

    def add(self, burst: FoundBurst) -> None:
        self._missed += burst.number - self._latest.number - 1 if self._latest else 0
        self._latest, self.bursts = burst, self.bursts + 1
        self._with_phase_steps += burst.has_phase_steps
        self._snr_db += to_db(burst.snr)
        self._presence = self._presence or PilotPresence(burst.shape)
        if burst.shape.pattern is self._presence.shape.pattern:
            self._presence.add(burst.received)

    @property
    def has_phase_steps(self) -> bool:
        return self._with_phase_steps > self.bursts / 2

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
        return warnings | (self._presence.warnings if self._presence else {})
