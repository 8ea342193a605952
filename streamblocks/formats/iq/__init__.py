"""IQ files, streamed: SigMF, raw samples and WAV."""

from streamblocks.formats.iq.reading import IqChunk, IqReader
from streamblocks.formats.iq.writing import IqWriter

__all__ = ["IqChunk", "IqReader", "IqWriter"]
