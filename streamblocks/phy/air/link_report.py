"""What the bursts so far show of the link, as figures and as warnings of what cannot be undone."""

from typing import NamedTuple

import numpy as np

from streamblocks.phy.air.synchroniser import FoundBursts, Synchroniser
from streamblocks.phy.metrics import to_db

_FAINTEST = 1e-10  # levels are reported down to -100 dB
_HARMLESS = 10**-3.5  # distortion under this is what any truncated filter leaves
_NOISELESS = 1e-6  # only in a link cleaner than this do values repeat exactly without being clipped
_SOME_CLIPPING = 0.002
_CLIPPING_DISTORTION = 0.25  # of a Gaussian signal, over the share of it that is clipped: 0.15 to 0.33
_BETWEEN_SYMBOLS = 0.3  # the delay from which bare symbols lose much to aliasing
_FEW_LAGS, _MOST_OF_IT = 4, 0.6  # distortion is an echo if so few lags hold this share of it


class FrontEnd(NamedTuple):
    """What blocks before the synchroniser have taken out of each antenna's samples, or seen in them."""

    dc: np.ndarray
    image: np.ndarray
    clipped: float = 0.0


class LinkReport:
    """The SNR is that of the whole stream, and the other figures are recent."""

    def __init__(self) -> None:
        self.bursts = 0
        self._signal = self._noise = 0.0
        self._between_symbols = 0
        self._latest: FoundBursts | None = None

    def add(self, found: FoundBursts) -> None:
        self.bursts += len(found)
        self._signal += float(found.noise_var @ 10 ** (found.snr_db / 10))
        self._noise += float(found.noise_var.sum())
        self._between_symbols += int(np.count_nonzero(np.abs(found.delay) > _BETWEEN_SYMBOLS))
        self._latest = found

    def clipping_distortion(self, front_end: FrontEnd) -> float:
        """As a share of the pilots' power. Sync words of constant magnitude hide most of it."""
        return _CLIPPING_DISTORTION * self._clipped(front_end)

    def figures(
        self, synchroniser: Synchroniser, front_end: FrontEnd, symbol_rate: float | None
    ) -> dict[str, float]:
        if self._latest is None:
            return {}
        offset = float(self._latest.carrier_offset[-1])
        dc, image = front_end.dc + synchroniser.dc, front_end.image + synchroniser.image
        _, echo = self._echo(synchroniser)
        return {
            "snr_db": to_db(1 / (self._noise / self._signal + self.clipping_distortion(front_end))),
            "carrier_offset": offset,
            **({"carrier_offset_hz": offset * symbol_rate} if symbol_rate else {}),
            "clock_offset_ppm": 1e6 * float(self._latest.clock_offset[-1]),
            "dc_db": _level(np.abs(dc).max() ** 2 * self.bursts / self._signal),
            "image_db": _level(np.abs(image).max() ** 2),
            "clipped": self._clipped(front_end),
            "echo_db": _level(echo),
        }

    def warnings(self, synchroniser: Synchroniser, front_end: FrontEnd) -> dict[str, str]:
        """By cause."""
        if self._latest is None:
            return {}
        if clipping := clipping_warning(self._clipped(front_end)):
            return clipping
        layout = synchroniser.layout
        if (
            not layout.is_shaped
            and self._between_symbols > self.bursts / 4
            and self._signal > 10 * self._noise
        ):
            return {
                "timing": "the timing is off by up to half a symbol: at one sample per symbol such a delay "
                "cannot be wholly undone. Send pulses, and sample faster (--samples-per-symbol)"
            }
        distortion = float(self._latest.distortion[-1])
        if distortion < max(_HARMLESS, self._noise / self._signal / 4):
            return {}
        lag, echo = self._echo(synchroniser)
        if echo:
            pulse = f", or the pulse is no root-raised-cosine of roll-off {layout.rolloff:g}"
            return {
                "echo": f"an echo at {to_db(echo):.0f} dB, about {lag} symbol{'s' * (lag > 1)} from the main "
                f"path, mixes the pilots{pulse * (layout.is_shaped and lag <= 2)}. The channel must be flat "
                "in frequency: lower the symbol rate"
            }
        return {
            "distortion": f"the sync words are distorted at {to_db(distortion):.0f} dB, and so are the "
            "pilots: look for clipping in an amplifier, a leaking carrier, an interferer or echoes"
        }

    def _clipped(self, front_end: FrontEnd) -> float:
        return front_end.clipped if self._noise > _NOISELESS * self._signal else 0.0

    def _echo(self, synchroniser: Synchroniser) -> tuple[int, float]:
        """The distance of the strongest and the power of all, if a few lags hold most of the distortion."""
        echoes = synchroniser.echoes
        if not (echoes and self._latest and self._latest.distortion[-1]):
            return 0, 0.0
        strongest = sorted(echoes, key=echoes.__getitem__, reverse=True)[:_FEW_LAGS]
        total = sum(echoes.values())
        is_echo = sum(echoes[lag] for lag in strongest) > _MOST_OF_IT * total
        return (abs(strongest[0]), total) if is_echo else (0, 0.0)


def clipping_warning(clipped: float) -> dict[str, str]:
    """By cause; empty if that share of the loud samples does little harm."""
    if clipped <= _SOME_CLIPPING:
        return {}
    return {
        "clipping": f"the samples are clipped: {clipped:.1%} of the loud ones lie at the limit, "
        "which spoils the estimates. Lower the gain"
    }


def bad_samples_warning(count: int) -> str:
    return (
        f"NaN, infinity or a value over 1e30 stands in {count} of the samples so far. They are taken as "
        "zero, so the bursts that hold them are lost, or worse than predicted"
    )


def _level(power: float) -> float:
    return to_db(max(float(power), _FAINTEST))
