"""Warns where an NR signal may differ from its description in a way that still gives clean pilots.

The phase that TS 38.211 clause 5.4 puts on each symbol depends on the sender's centre frequency. A wrong one
turns or mixes the ports of a burst, and shows in the samples only where a pilot is sent twice.
"""

import numpy as np

from streamblocks.phy.ofdm.receiver.plan import ReceiverPlan
from streamblocks.phy.ofdm.receiver.tracker import FoundBurst
from streamblocks.phy.ofdm.standards.carrier import NrSignal, nearest_nr_frequency

_GOOD_OSCILLATOR = 0.15  # subcarriers: 1.3 ppm of 3.5 GHz, at a spacing of 30 kHz


def nr_warnings(
    given: NrSignal, used: NrSignal, tuned_to: float | None, burst: FoundBurst, has_phase_steps: bool
) -> dict[str, str]:
    """By cause. `used` is `given`, with the stream's frequency `tuned_to` as its carrier if it had none."""
    assert given.sample_rate
    spacing = given.sample_rate / given.fft_size
    offset = burst.carrier_offset * spacing
    if tuned_to:
        offset -= (used.carrier or tuned_to) - tuned_to
        # Where one crystal drives both the mixer and the sample clock, the clock shows the mixer's error.
        offset = min(offset, offset + burst.clock_offset * tuned_to, key=abs)
    warnings = {}
    if (whole := round(offset / spacing)) and abs(offset / spacing - whole) < _GOOD_OSCILLATOR:
        warnings["subcarriers"] = (
            f"the pilots lie {whole:+d} subcarriers from where they were expected, which is taken for a "
            "carrier offset. If the radio is well tuned, the estimates are shifted: check the keys that "
            "place the pilots (k, or comb_offset and shift)"
        )
    if len(burst.shape.symbols) > 1 and (
        text := _phase_warning(given, used, tuned_to, offset, has_phase_steps)
    ):
        warnings["carrier"] = text
    return warnings


def cyclic_shift_warning(plan: ReceiverPlan, burst: FoundBurst) -> dict[str, str]:
    """SRS ports and users share a comb by cyclic shifts, which look like paths far beyond the prefix."""
    delays = plan.axis.step * np.arange(plan.axis.bins)
    guard = plan.prefix + 2 * plan.axis.resolution  # the taper's main lobe is so wide
    is_far = (delays > guard) & (delays < plan.axis.window - guard)
    detection = plan.detectors[burst.shape].read(burst.received) if is_far.any() else None
    if detection is None or detection.profile[is_far].max() < detection.least:
        return {}
    return {
        "cyclic shifts": "the pilots show a path beyond the cyclic prefix. If it is another SRS port or user "
        "on the same comb, the estimates hold its channel too: check the key ports"
    }


def _phase_warning(
    given: NrSignal, used: NrSignal, tuned_to: float | None, offset: float, has_phase_steps: bool
) -> str | None:
    if used.carrier is None and tuned_to:
        return (
            f"the input's frequency is {tuned_to:.0f} Hz, but the symbols lack the phases that NR has there, "
            "so they are taken to have none: say so with carrier=0 in --signal"
        )
    if used.carrier is None:
        return (
            "the input does not tell its frequency, without which the estimates of a real NR signal on "
            "several symbols are wrong: add carrier=HZ, the sender's centre frequency, to --signal "
            "(carrier=0 for ofdm_transmitter's default)"
        )
    if has_phase_steps:
        return (
            f"the symbols' phases do not fit a centre frequency of {used.carrier:.0f} Hz, which spoils the "
            "estimates: give the sender's as carrier=HZ in --signal"
        )
    likely = nearest_nr_frequency(used.carrier + offset)
    if given.carrier is None and abs(likely - used.carrier - offset) < abs(offset) - 1:
        return (
            f"the signal lies {offset:+.0f} Hz from the input's frequency, {used.carrier:.0f} Hz. Unless "
            "that is the oscillator's error, the estimates are wrong: give the sender's centre frequency in "
            f"--signal, perhaps carrier={likely:.0f}"
        )
    return None
