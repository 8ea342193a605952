"""What each receive antenna hears."""

import numpy as np

from streamblocks._checks import finite_number, positive_number, whole_number
from streamblocks.block import Block
from streamblocks.blocks.air.burst_tags import burst_tags
from streamblocks.frame import Batch
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout
from streamblocks.phy.noise import complex_normal, noise_var_for_snr
from streamblocks.port import Port


class BurstFramer(Block):
    """Y = H [sync, P, sync, 0] exp(2j pi f n) + W: one coherence block of samples for each channel H.

    The block with sequence number k starts at sample n = k * block length. A stream tag "burst" there holds
    the burst's length.

    in:  channel (Nr, Nt)
    out: iq (Nr, block length), complex64

    pilots:         the pilots P
    layout:         a BurstLayout; by default blocks of 600 samples with sync words of 31
    snr_db:         |H P|^2 over the noise on the pilots, for each block; None for no noise
    carrier_offset: f, in cycles a sample
    gain:           multiplies every sample
    seed:           of the noise

    Example: BurstFramer(pilots, snr_db=30, carrier_offset=0.001)
    """

    inputs: tuple[Port, ...] = (Port("in", "channel", ("Nr", "Nt")),)
    outputs: tuple[Port, ...] = (Port("out", "iq", ("Nr", None)),)

    def __init__(
        self,
        pilots: Pilots,
        *,
        layout: BurstLayout | None = None,
        snr_db: float | None = None,
        carrier_offset: float = 0.0,
        gain: float = 1.0,
        seed: int | None = None,
    ) -> None:
        self._layout = layout or BurstLayout(pilots.length)
        self._burst = self._layout.burst(pilots) * positive_number("gain", gain)
        self._snr_db = None if snr_db is None else finite_number("snr_db", snr_db, -300, 300)
        self._offset = finite_number("the carrier offset", carrier_offset, -0.5, 0.5)
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self.inputs = (Port("in", "channel", ("Nr", pilots.antennas)),)
        self.outputs = (Port("out", "iq", ("Nr", self._layout.block_length)),)

    def start(self) -> None:
        # A stream of its own, so that a channel source may be given the same seed.
        self._rng = np.random.default_rng(
            np.random.SeedSequence(self._seed, spawn_key=(self._layout.block_length,))
        )

    def process_batch(self, batch: Batch) -> Batch:
        layout = self._layout
        bursts = (batch.data.reshape(-1, len(self._burst)) @ self._burst).reshape(*batch.data.shape[:2], -1)
        if self._offset:
            cycles = np.array(batch.seq)[:, np.newaxis] * layout.block_length * self._offset % 1
            cycles = cycles + self._offset * np.arange(layout.burst_length)
            bursts *= np.exp(2j * np.pi * cycles)[:, np.newaxis]
        shape = (*bursts.shape[:2], layout.block_length)
        if self._snr_db is None:
            blocks = np.zeros(shape, np.complex64)
        else:
            variance = noise_var_for_snr(bursts[..., layout.sync_length : -layout.sync_length], self._snr_db)
            blocks = complex_normal(self._rng, shape, np.complex64)
            blocks *= np.sqrt(variance).astype(np.float32).reshape(-1, 1, 1)
        blocks[..., : layout.burst_length] += bursts
        carried = batch.tags or [{}] * len(batch)
        tags = [own | burst_tags(layout, seq) for seq, own in zip(batch.seq, carried, strict=True)]
        return Batch("iq", batch.seq, blocks, batch.t_ns, tags, batch.metrics)

    def setting(self) -> str:
        noise = "no noise" if self._snr_db is None else f"SNR {self._snr_db:g} dB"
        return f"{self._layout}, {noise}, carrier offset {self._offset:g}"
