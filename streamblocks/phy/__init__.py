"""Radio maths on plain arrays: antennas, channels, pilots, beamspace, noise and metrics."""

from streamblocks.phy.antennas import AntennaArray
from streamblocks.phy.beamspace import (
    channel_to_antennas,
    channel_to_beamspace,
    received_to_antennas,
    received_to_beamspace,
)
from streamblocks.phy.channels.fading import FadingChannel
from streamblocks.phy.channels.lens import lens_channel
from streamblocks.phy.channels.rays import saleh_valenzuela
from streamblocks.phy.dispersion import delay_profile, doppler_spectrum, rms_delay_spread
from streamblocks.phy.metrics import beamforming_rate, nmse_db, normalised_error, spectral_efficiency
from streamblocks.phy.noise import add_noise
from streamblocks.phy.pilots import Pilots

__all__ = [
    "AntennaArray",
    "FadingChannel",
    "Pilots",
    "add_noise",
    "beamforming_rate",
    "channel_to_antennas",
    "channel_to_beamspace",
    "delay_profile",
    "doppler_spectrum",
    "lens_channel",
    "nmse_db",
    "normalised_error",
    "received_to_antennas",
    "received_to_beamspace",
    "rms_delay_spread",
    "saleh_valenzuela",
    "spectral_efficiency",
]
