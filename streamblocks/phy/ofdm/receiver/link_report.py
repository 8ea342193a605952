"""What OFDM bursts add to the link report: signs that the signal differs from its description."""

import numpy as np

from streamblocks.phy.metrics import to_db
from streamblocks.phy.ofdm.receiver.pilot_presence import PilotPresence
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.link_report import LinkReport
from streamblocks.phy.receiver.samples import power


class OfdmReport(LinkReport):
    """The SNR is the mean of the bursts' in dB."""

    def __init__(self) -> None:
        super().__init__()
        self._total_snr_db, self._with_phase_steps = 0.0, 0
        self._presence: PilotPresence | None = None
        self._beams: dict[int, np.ndarray] = {}  # the count of its blocks, and the sum of their powers

    @property
    def snr(self) -> float:
        return 10 ** (self._total_snr_db / self.bursts / 10)

    @property
    def has_phase_steps(self) -> bool:
        """Most bursts had."""
        return self._with_phase_steps > self.bursts / 2

    def add(self, burst: FoundBurst, beam: int | None = None) -> None:
        if beam is not None:  # the pilots' power without the noise's
            gain = power(burst.received.astype(complex)).mean() / power(burst.shape.pattern.matrix).mean()
            level = float(gain) * burst.snr / (1 + burst.snr)
            self._beams[beam] = self._beams.get(beam, 0) + np.array([1, level])
        self._total_snr_db += to_db(burst.snr)
        self._with_phase_steps += burst.has_phase_steps
        self._presence = self._presence or PilotPresence(burst.shape)
        if burst.shape.pattern is self._presence.shape.pattern:
            self._presence.add(burst.received)

    def beams(self) -> dict[str, list[float]]:
        """Of SS/PBCH blocks: the beams that were seen, and their mean powers as gains of the channel."""
        indices = sorted(self._beams)
        levels = [round(to_db(total / count), 1) for count, total in map(self._beams.__getitem__, indices)]
        return {"ssb_indices": [*indices], "ssb_power_db": levels} if indices else {}

    def warnings(self, front_end: FrontEnd) -> dict[str, str]:
        return super().warnings(front_end) | (self._presence.warnings if self._presence else {})
