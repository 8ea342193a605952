"""The stream tag that marks a burst for GNU Radio and in SigMF."""

from typing import Any

from streamblocks.phy.air import BurstLayout


def burst_tags(layout: BurstLayout, seq: int) -> dict[str, Any]:
    first = seq * layout.block_length
    return {
        "first_sample": first,
        "stream": [{"offset": first, "key": "burst", "value": layout.burst_length}],
    }
