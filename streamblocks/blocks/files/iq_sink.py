"""IQ into a file."""

import logging
from typing import Any

from streamblocks._checks import positive_number
from streamblocks.block import Sink
from streamblocks.formats.iq.writing import IqWriter, check_iq_output
from streamblocks.formats.paths import PathLike
from streamblocks.frame import Frame
from streamblocks.port import Port

_log = logging.getLogger("streamblocks.files")


class IqFileSink(Sink):
    """Writes a SigMF recording or archive, a raw IQ file or a WAV file, with the antennas interleaved.

    SigMF also keeps gaps and stream tags, so each burst of a BurstFramer or BurstSource is annotated.
    The file gets its name when the stream ends or is stopped. If the graph fails, an older file of that
    name is left alone, and the samples so far stay in a file beside it.

    in: iq (antennas, any)

    path:          ends in .sigmf-meta, .sigmf, .wav, .cf32, .cs16, .cs8, .cu8 or another raw ending
    sample_format: "cf32", "cs16", "cs8", "cu8", "cs32" or "cf64"; by default as the name says, else "cf32".
                   Integers span [-1, 1); what lies outside is clipped and counted
    sample_rate:   to store in SigMF or WAV; by default that of an rx_rate tag

    Example: IqFileSink("capture.sigmf-meta", sample_rate=1e6)
    """

    inputs = (Port("in", "iq", (None, None)),)

    def __init__(
        self, path: PathLike, *, sample_format: str | None = None, sample_rate: float | None = None
    ) -> None:
        self.writes = tuple(check_iq_output(path, sample_format)[1])
        self._path, self._format = path, sample_format
        self._rate = None if sample_rate is None else positive_number("the sample rate", sample_rate)
        self._writer: IqWriter | None = None
        self._counts = {"samples": 0, "clipped": 0}

    def start(self) -> None:
        self._writer = IqWriter(self._path, sample_format=self._format, sample_rate=self._rate)
        self._counts = {"samples": 0, "clipped": 0}

    def process(self, frame: Frame) -> None:
        assert self._writer is not None
        self._writer.write(frame.data, frame.tags.get("first_sample"), frame.tags.get("stream", ()))
        self._counts = {"samples": self._writer.samples, "clipped": self._writer.clipped}

    def finish(self) -> None:
        writer, self._writer = self._writer, None
        assert writer is not None
        writer.commit()
        if writer.clipped:
            _log.warning("%s: %d values were clipped to [-1, 1); lower the gain", self._path, writer.clipped)

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer and writer.samples:
            _log.warning("the %d samples so far are in %s", writer.samples, writer.keep())
        elif writer:
            writer.discard()

    def summary(self) -> dict[str, Any]:
        return {"file": str(self._path), **self._counts}
