"""What the sync words add to the link report: DC, image, echoes and other distortion."""

import numpy as np

from streamblocks.phy.air.synchroniser import FoundBursts, Synchroniser
from streamblocks.phy.metrics import to_db
from streamblocks.phy.receiver.front_end import FrontEnd
from streamblocks.phy.receiver.link_report import LinkReport

_FAINTEST = 1e-10  # levels are reported down to -100 dB
_HARMLESS = 10**-3.5  # distortion under this is what any truncated filter leaves
_BETWEEN_SYMBOLS = 0.3  # the delay from which bare symbols lose much to aliasing
_ALIASING_SNR = 10.0  # below it, that loss is hidden in the noise
_ECHO_LAGS, _ECHO_SHARE = 4, 0.6  # distortion is an echo if so few lags hold this share of it


class SyncWordReport(LinkReport):
    """The SNR is the pilots' total power over their total noise."""

    _synchroniser: Synchroniser

    def __init__(self) -> None:
        super().__init__()
        self._signal = self._noise = self._distortion = 0.0
        self._between_symbols = 0

    @property
    def snr(self) -> float:
        return self._signal / self._noise

    def add(self, found: FoundBursts, synchroniser: Synchroniser) -> None:
        self._signal += float(found.noise_var @ 10 ** (found.snr_db / 10))
        self._noise += float(found.noise_var.sum())
        self._between_symbols += int(np.count_nonzero(np.abs(found.delay) > _BETWEEN_SYMBOLS))
        self._distortion, self._synchroniser = float(found.distortion[-1]), synchroniser

    def figures(self, front_end: FrontEnd, offset_unit_hz: float | None) -> dict[str, float]:
        dc, image = front_end.dc + self._synchroniser.dc, front_end.image + self._synchroniser.image
        _, echo = self._echo()
        return super().figures(front_end, offset_unit_hz) | {
            # Sync words of constant magnitude hide most of what clipping does to the pilots.
            "snr_db": to_db(1 / (1 / self.snr + self.clipping_distortion(front_end))),
            "dc_db": _level(np.abs(dc).max() ** 2 * self.bursts / self._signal),
            "image_db": _level(np.abs(image).max() ** 2),
            "echo_db": _level(echo),
        }

    def warnings(self, front_end: FrontEnd) -> dict[str, str]:
        """Only the likeliest cause, since clipping and aliasing also show as distortion."""
        if clipping := super().warnings(front_end):
            return clipping
        layout = self._synchroniser.layout
        if not layout.is_shaped and self._between_symbols > self.bursts / 4 and self.snr > _ALIASING_SNR:
            return {
                "timing": "the timing is off by up to half a symbol: at one sample per symbol such a delay "
                "cannot be wholly undone. Send pulses, and sample faster (--samples-per-symbol)"
            }
        if self._distortion < max(_HARMLESS, 1 / self.snr / 4):
            return {}
        lag, echo = self._echo()
        if echo:
            pulse = f", or the pulse is no root-raised-cosine of roll-off {layout.rolloff:g}"
            return {
                "echo": f"an echo at {to_db(echo):.0f} dB, about {lag} symbol{'s' * (lag > 1)} from the main "
                f"path, mixes the pilots{pulse * (layout.is_shaped and lag <= 2)}. The channel must be flat "
                "in frequency: lower the symbol rate"
            }
        return {
            "distortion": f"the sync words are distorted at {to_db(self._distortion):.0f} dB, and so are "
            "the pilots: look for clipping in an amplifier, a leaking carrier, an interferer or echoes"
        }

    def _echo(self) -> tuple[int, float]:
        """The distance of the strongest and the power of all, if a few lags hold most of the distortion."""
        echoes = self._synchroniser.echoes
        if not (echoes and self._distortion):
            return 0, 0.0
        strongest = sorted(echoes, key=echoes.__getitem__, reverse=True)[:_ECHO_LAGS]
        total = sum(echoes.values())
        is_echo = sum(echoes[lag] for lag in strongest) > _ECHO_SHARE * total
        return (abs(strongest[0]), total) if is_echo else (0, 0.0)


def _level(power: float) -> float:
    return to_db(max(float(power), _FAINTEST))
