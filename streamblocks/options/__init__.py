"""The groups of command-line options that flowgraph files share, and what each group describes.

An `add_..._options` function adds a group to a parser. The others read it from the parsed arguments, which
they never change.
"""

from streamblocks.options.channel import add_channel_options, channel_source, kept_beams
from streamblocks.options.data_set import data_set_sink
from streamblocks.options.estimator import (
    add_estimator_options,
    build_estimator,
    build_estimators,
    place_estimator,
)
from streamblocks.options.feedback import (
    add_feedback_options,
    codec_setting,
    place_users,
    sounding_pilots,
    user_seed,
    user_source,
)
from streamblocks.options.keys import add_key_options, load_keys
from streamblocks.options.layout import add_layout_options, burst_layout
from streamblocks.options.ofdm import add_ofdm_options, ofdm_front_end, ofdm_signal, wanted_signal
from streamblocks.options.outputs import check_outputs
from streamblocks.options.pilots import add_array_options, add_pilot_options, load_arrays, load_pilots
from streamblocks.options.radio import add_radio_options, estimate_sinks, front_end, iq_sink, iq_source

__all__ = [
    "add_array_options",
    "add_channel_options",
    "add_estimator_options",
    "add_feedback_options",
    "add_key_options",
    "add_layout_options",
    "add_ofdm_options",
    "add_pilot_options",
    "add_radio_options",
    "build_estimator",
    "build_estimators",
    "burst_layout",
    "channel_source",
    "check_outputs",
    "codec_setting",
    "data_set_sink",
    "estimate_sinks",
    "front_end",
    "iq_sink",
    "iq_source",
    "kept_beams",
    "load_arrays",
    "load_keys",
    "load_pilots",
    "ofdm_front_end",
    "ofdm_signal",
    "place_estimator",
    "place_users",
    "sounding_pilots",
    "user_seed",
    "user_source",
    "wanted_signal",
]
