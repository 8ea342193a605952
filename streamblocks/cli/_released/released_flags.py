"""The flags of each adapter: those of its own release, 695e9eb, and those that it gained until 0a5e46b.

This never changes.
"""

from typing import NamedTuple


class Flags(NamedTuple):
    first: str
    later: str = ""

    def including(self, *others: "Flags") -> "Flags":
        return Flags(*map(" ".join, zip(self, *others, strict=True)))


_KEYS = "--key --allow --insecure"
_RADIO = (
    f"--out --bursts --sample-format --peer --pattern --pass-tags --filter-key --gnuradio-version {_KEYS}"
)
_CHANNELS = "--rate --snr-db --seed --rx-antennas --keep-beams --channels --variable --antenna-axis"

PILOTS = Flags(
    "--pilots --pilots-variable --pilots-antenna-axis",
    "--pilots-parts-axis --pilots-conjugate --subcarriers --subcarriers-variable --band --array --rx-array "
    "--spacing",
)
ESTIMATOR = Flags("--method --sparsity --memory --time-budget --workers --cluster", "--save-array")
LAYOUT = Flags("--block-length --sync-length --sync-root", "--samples-per-symbol --rolloff --symbol-rate")
SERVICE = Flags(f"--input --output --keep-serving {_KEYS}")
DOWNLINK = Flags(
    f"{_CHANNELS} --bursts --coherence --double --fuse --antennas --paths --subpaths --doppler "
    "--pilot-length --pilot-type --pilots",
    f"{PILOTS.later} --pilots-variable --pilots-antenna-axis --pilot-cycle --subcarrier-axis --delay-spread",
).including(ESTIMATOR)
COMPARE = Flags("--methods").including(DOWNLINK)
RECEIVER = Flags(
    f"{_RADIO} --input --positions --record --bind --vlen --idle-timeout --send --send-as", "--sample-rate"
).including(PILOTS, ESTIMATOR, LAYOUT)
TRANSMITTER = Flags(
    f"{_RADIO} {_CHANNELS} --sample-rate --gain --simulate --carrier-offset --truth --connect"
).including(PILOTS, LAYOUT)
