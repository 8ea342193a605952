"""What each receive antenna gets."""

import numpy as np

from streamblocks._checks import finite_number, whole_number
from streamblocks.block import Block
from streamblocks.blocks.air.modulator import Modulator, checked_gain, frame_length
from streamblocks.errors import InputError
from streamblocks.frame import Batch, Frame
from streamblocks.phy import Pilots
from streamblocks.phy.air import BurstLayout
from streamblocks.phy.noise import complex_normal, noise_var_for_snr
from streamblocks.port import Port


class BurstFramer(Block):
    """Y = H [sync, P, sync, 0] exp(2j pi f n) + W: one coherence block of samples for each channel H.

    The block with sequence number k starts at symbol n = k * block length. A stream tag "burst" there holds
    the burst's length. The layout says whether the symbols are sent bare or as pulses.

    in:  channel (Nr, Nt)
    out: iq (Nr, samples of a block), complex64

    pilots:         the pilots P. Of a cycle, block k uses P[k % cycle]
    layout:         a BurstLayout; by default blocks of 600 samples with sync words of 31
    snr_db:         |H P|^2 over the noise on the matched-filtered pilots, for each block; None for no noise
    carrier_offset: f, in cycles per symbol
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
        self._layout = layout or BurstLayout(pilots.length, cycle=pilots.cycle)
        bursts = self._layout.burst(pilots)
        bursts *= checked_gain(gain, np.abs(bursts).max())
        self._bursts = bursts.reshape(pilots.cycle, pilots.antennas, -1)
        self._snr_db = None if snr_db is None else finite_number("snr_db", snr_db, -300, 300)
        self._offset = finite_number("the carrier offset", carrier_offset, -0.5, 0.5)
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self.inputs = (Port("in", "channel", ("Nr", pilots.antennas)),)
        self.outputs = (Port("out", "iq", ("Nr", frame_length(self._layout))),)

    def start(self) -> None:
        # A stream of its own, so that a channel source may be given the same seed.
        self._rng = np.random.default_rng(
            np.random.SeedSequence(self._seed, spawn_key=(self._layout.block_length,))
        )
        self._modulator = Modulator(self._layout)
        self._last: Frame | None = None

    @np.errstate(over="ignore", invalid="ignore")  # an overflow is refused in `_received`
    def process_batch(self, batch: Batch) -> Batch | list[Frame]:
        layout, (cycle, antennas, _) = self._layout, self._bursts.shape
        if cycle == 1:
            bursts = (batch.data.reshape(-1, antennas) @ self._bursts[0]).reshape(*batch.data.shape[:2], -1)
        else:
            pairs = zip(batch.data, batch.seq, strict=True)
            bursts = np.array([channel @ self._bursts[seq % cycle] for channel, seq in pairs])
        deviations = np.zeros(len(batch), np.float32)
        if self._snr_db is not None:
            pilots = bursts[..., layout.sync_length : layout.sync_length + layout.pilot_length]
            variances = noise_var_for_snr(pilots, self._snr_db) * (layout.samples_per_symbol or 1)
            deviations[:] = np.sqrt(variances).reshape(-1)
        carried = batch.tags or [{}] * len(batch)
        tags = [own | self._modulator.tags(seq) for seq, own in zip(batch.seq, carried, strict=True)]
        framed = Batch("iq", batch.seq, bursts, batch.t_ns, tags, batch.metrics)
        if layout.is_shaped:
            return list(map(self._as_pulses, framed, deviations.tolist()))
        firsts = np.array(batch.seq) * layout.block_length
        return framed.replace(data=self._received(bursts, firsts, layout.block_length, deviations))

    def finish(self) -> Frame | None:
        if self._last is None or (tail := self._modulator.tail(len(self._last.data))) is None:
            return None
        seq = self._last.seq + 1
        return self._on_air(Frame("iq", seq, tail, tags={"first_sample": self._modulator.first_sample(seq)}))

    def _as_pulses(self, burst: Frame, deviation: float) -> Frame:
        block = np.pad(burst.data, [(0, 0), (0, self._layout.block_length - self._layout.burst_length)])
        self._last, self._deviation = burst, deviation
        return self._on_air(burst.replace(data=self._modulator.shaped(burst.seq, block)))

    def _on_air(self, frame: Frame) -> Frame:
        firsts, deviations = np.array([frame.tags["first_sample"]]), np.array([self._deviation])
        return frame.replace(
            data=self._received(frame.data[np.newaxis], firsts, frame.data.shape[1], deviations)[0]
        )

    def _received(
        self, sent: np.ndarray, firsts: np.ndarray, length: int, deviations: np.ndarray
    ) -> np.ndarray:
        """Blocks of `length` samples from the indices `firsts` on. They open with `sent`."""
        if offset := self._offset / (self._layout.samples_per_symbol or 1):
            cycles = firsts[:, np.newaxis] * offset % 1 + offset * np.arange(sent.shape[2])
            sent = sent * np.exp(2j * np.pi * cycles)[:, np.newaxis]
        shape = (*sent.shape[:2], length)
        if self._snr_db is None:
            blocks = np.zeros(shape, np.complex64)
        else:
            blocks = complex_normal(self._rng, shape, np.complex64)
            blocks *= deviations.reshape(-1, 1, 1)
        blocks[..., : sent.shape[2]] += sent
        if not np.isfinite(blocks.view(np.float32)).all():
            raise InputError("channel, gain and noise together overflow single precision: lower the gain")
        return blocks

    def setting(self) -> str:
        noise = "no noise" if self._snr_db is None else f"SNR {self._snr_db:g} dB"
        return f"{self._layout}, {noise}, carrier offset {self._offset:g}"
