"""The OFDM waveform, for the diagnosis of an empty search. Its scale is the samples of one FFT."""

import numpy as np

from streamblocks.errors import InputError
from streamblocks.phy.ofdm.receiver.cell_receiver import SCAN_SECONDS, scan
from streamblocks.phy.ofdm.receiver.synchroniser import GridSynchroniser
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.lte_crs import SPACING, AnyLteCell
from streamblocks.phy.ofdm.standards.spec import UnknownCell
from streamblocks.phy.receiver.diagnosis import repetition_lags
from streamblocks.phy.receiver.resampling import resampler

_SEARCHES_NEEDED = 2  # the first may begin within a burst
_TRIAL_SECONDS = (11e-3, 21e-3)  # hold two of LTE's synchronisation signals, and one of NR's
_LEAST_SHARE = 0.3  # of the bursts that would fit; among so many trials a brief false lock is likely
_COMBS = (1, 2, 3, 4)  # pilots on every d-th subcarrier repeat after 1 / d of an FFT
_PEAKS_TRIED = 3
_MOST_RATIO = 8  # between the true and the given sample rate, either way
_LAG_ERROR = 0.7  # samples, of an interpolated peak
_RATE_STEPS = (1.92e6, 1e6, 1.024e6, 1e5)  # in Hz; radios' usual rates are multiples of one of them


class OfdmWaveform:
    def __init__(self, signal: OfdmSignal | AnyLteCell | UnknownCell, rate: float | None) -> None:
        self._rate = rate
        self._searcher: GridSynchroniser | UnknownCell
        if isinstance(signal, UnknownCell):
            assert rate
            self._searcher = signal
            self.scale = rate / (1e3 * signal.keys.get("scs", 30) if signal.is_nr else SPACING)
            self.samples_needed = round(SCAN_SECONDS * rate)
        else:
            self._searcher = GridSynchroniser(signal)
            plan = self._searcher.plan
            self.scale, self.samples_needed = float(plan.signal.fft_size), _SEARCHES_NEEDED * plan.span

    def other_scales(self, samples: np.ndarray) -> list[float]:
        """A cyclic prefix repeats one FFT later. Where little data is sent, a comb of pilots shows more."""
        lags = repetition_lags(samples, max(int(self.scale) // _MOST_RATIO, 1), int(self.scale) * _MOST_RATIO)
        by_comb = [
            self._at_a_usual_rate(comb * lag, comb * _LAG_ERROR) for lag in lags[:1] for comb in _COMBS
        ]
        return by_comb + [self._at_a_usual_rate(lag, _LAG_ERROR) for lag in lags[1:_PEAKS_TRIED]]

    def search(self, samples: np.ndarray, scale: float) -> float | None:
        if isinstance(synchroniser := self._searcher, UnknownCell):
            assert self._rate
            rate, seconds = self._rate * scale / self.scale, _TRIAL_SECONDS[synchroniser.is_nr]
            return scale if scan(samples[:, -round(seconds * rate) :], rate, synchroniser)[1] else None
        withheld = synchroniser.withheld
        samples = samples[:, -round(self.samples_needed * scale / self.scale) :]
        if scale != self.scale:
            samples = resampler(self.scale / scale).push(samples)
        try:
            found = synchroniser.push(samples) + synchroniser.flush()
        except InputError:  # too many antennas
            return None
        bursts = len(found) + synchroniser.withheld - withheld
        return scale if bursts > _LEAST_SHARE * samples.shape[1] / synchroniser.plan.gap else None

    def advice(self, scale: float, resampled_by: float) -> str:
        if not self._rate:
            return f"the stream has another sample rate: a symbol is {scale:.6g} samples without its prefix"
        rate = self._rate * scale / self.scale / resampled_by
        return f"the sample rate is wrong: bursts appear with --sample-rate {rate / 1e6:.6g}e6"

    def _at_a_usual_rate(self, lag: float, tolerance: float) -> float:
        steps = [step * self.scale / self._rate for step in _RATE_STEPS] if self._rate else []
        rounded = (step * round(lag / step) for step in [self.scale, *steps, 1.0])
        return next((each for each in rounded if abs(each - lag) < tolerance), lag)
