"""OFDM signals: any grid of pilots, and the reference signals of NR and LTE."""

from streamblocks.phy.ofdm.grid import Grid
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.lte_crs import lte_crs
from streamblocks.phy.ofdm.standards.nr_csirs import nr_csirs
from streamblocks.phy.ofdm.standards.nr_srs import nr_srs
from streamblocks.phy.ofdm.standards.nr_ssb import nr_ssb
from streamblocks.phy.ofdm.standards.spec import parse_signal

__all__ = ["Grid", "OfdmSignal", "lte_crs", "nr_csirs", "nr_srs", "nr_ssb", "parse_signal"]
