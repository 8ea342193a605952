"""The flags that each adapter added in release 0.1. This never changes."""

_KEYS = "--key --allow --insecure"
_RADIO = (
    f"--out --bursts --sample-format --peer --pattern --pass-tags --filter-key --gnuradio-version {_KEYS}"
)
_CHANNELS = "--rate --snr-db --seed --rx-antennas --keep-beams --channels --variable --antenna-axis"

PILOTS = "--pilots --pilots-variable --pilots-antenna-axis"
ESTIMATOR = "--method --sparsity --memory --time-budget --workers --cluster"
LAYOUT = "--block-length --sync-length --sync-root"
SERVICE = f"--input --output --keep-serving {_KEYS}"
DOWNLINK = (
    f"{_CHANNELS} {ESTIMATOR} --bursts --coherence --double --fuse --antennas --paths --subpaths --doppler "
    "--pilot-length --pilot-type --pilots"
)
COMPARE = f"{DOWNLINK} --methods"
RECEIVER = (
    f"{_RADIO} {PILOTS} {ESTIMATOR} {LAYOUT} --input --positions --record --bind --vlen --idle-timeout "
    "--send --send-as"
)
TRANSMITTER = (
    f"{_RADIO} {PILOTS} {LAYOUT} {_CHANNELS} --sample-rate --gain --simulate --carrier-offset --truth "
    "--connect"
)
