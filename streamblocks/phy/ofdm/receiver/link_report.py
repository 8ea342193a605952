"""What OFDM bursts add to the link report: signs that the signal differs from its description."""

from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm.receiver.pilot_presence import PilotPresence
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.link_report import LinkReport


class OfdmReport(LinkReport):
    """The SNR is the mean of the bursts' in dB."""

    def __init__(self) -> None:
        super().__init__()
        self._total_snr_db, self._with_phase_steps = 0.0, 0
        self._presence: PilotPresence | None = None

    @property
    def snr(self) -> float:
        return 10 ** (self._total_snr_db / self.bursts / 10)

    @property
    def has_phase_steps(self) -> bool:
        """Most bursts had."""
        return self._with_phase_steps > self.bursts / 2

    def add(self, burst: FoundBurst) -> None:
        self._total_snr_db += to_db(burst.snr)
        self._with_phase_steps += burst.has_phase_steps
        self._presence = self._presence or PilotPresence(burst.shape)
        if burst.shape.pattern is self._presence.shape.pattern:
            self._presence.add(burst.received)

    def warnings(self, front_end: FrontEnd) -> dict[str, str]:
        return super().warnings(front_end) | (self._presence.warnings if self._presence else {})
