"""Writes IQ files piece by piece, in constant memory."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Iterable
from contextlib import closing, nullcontext, suppress
from pathlib import Path

import numpy as np

from streamblocks._checks import positive_number
from streamblocks.errors import InputError
from streamblocks.formats.iq.dataset import Tag
from streamblocks.formats.iq.raw import raw_type
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.formats.iq.sigmf_reading import ARCHIVES, COLLECTION, DATA, META, import_sigmf
from streamblocks.formats.iq.sigmf_tags import is_plain_number
from streamblocks.formats.iq.sigmf_writing import SigmfMetadata, write_archive
from streamblocks.formats.iq.wav import wav_header
from streamblocks.formats.paths import PathLike, check_output, partial_path, writing

_SIGMF = (META, DATA, ".sigmf")
_USUAL_WAV_RATE = 48_000


def check_iq_output(
    path: PathLike, sample_format: str | None = None, inputs: Iterable[PathLike] = ()
) -> tuple[SampleType, list[Path]]:
    """How samples will be stored, and the files that will be written: the samples' first."""
    name, ending = Path(path), Path(path).suffix.lower()
    files = [name.with_suffix(DATA), name.with_suffix(META)] if ending in (META, DATA) else [path]
    inputs = list(inputs)
    targets = [check_output(file, inputs) for file in files]
    if name.name.lower().endswith((COLLECTION, *ARCHIVES[1:])):
        raise InputError(f"cannot write {path}: SigMF is written as {META} or as a .sigmf archive")
    if ending in _SIGMF:
        import_sigmf()
    if ending in (*_SIGMF, ".wav"):
        sample_format = sample_format or "cf32"
    try:
        sample_type = raw_type(name, sample_format)
    except InputError as error:
        raise InputError(f"cannot write {path}: {error}") from None
    if ending == ".wav" and sample_type.component == np.int8:
        raise InputError(f"cannot write {path}: 8-bit WAV samples are unsigned, so use cu8")
    if ending == ".wav" and sample_type.component == np.uint16:
        raise InputError(f"cannot write {path}: 16-bit WAV samples are signed, so use cs16")
    return sample_type, targets


class IqWriter:
    """Writes SigMF, WAV or raw samples, by the name's ending. Only SigMF keeps tags and gaps.

    Samples go to a file beside the target, which `commit` renames. As a context manager it commits, or
    discards on an error. Without a `sample_rate`, that of the first rx_rate tag is stored.
    """

    def __init__(
        self, path: PathLike, *, sample_format: str | None = None, sample_rate: float | None = None
    ) -> None:
        self._sample_type, self._targets = check_iq_output(path, sample_format)
        self._path, self._ending = Path(path), Path(path).suffix.lower()
        self._rate = None if sample_rate is None else positive_number("the sample rate", sample_rate)
        self._antennas: int | None = None
        self._next_sample = 0
        self.samples = 0
        self.clipped = 0
        """Components that lay outside the range of an integer format."""
        with writing(path):
            self._metadata = SigmfMetadata(self._targets[0].parent) if self._ending in _SIGMF else None
            self._partial = partial_path(self._targets[0], DATA if self._metadata else self._ending[:20])
            self._file = self._partial.open("xb")
            self._write_wav_header()

    def write(self, samples: np.ndarray, first_sample: int | None = None, tags: Iterable[Tag] = ()) -> None:
        """Add (antennas, n) samples. Offsets of tags are stream indices, like `first_sample`."""
        if samples.ndim != 2 or not len(samples) or self._antennas not in (None, len(samples)):
            raise InputError(f"{self._path} takes ({self._antennas or 'antennas'}, n), not {samples.shape}")
        self._antennas, count = samples.shape
        if not count:
            return
        first = self._next_sample if first_sample is None else int(first_sample)
        placed = [tag | {"offset": min(max(int(tag["offset"]), first), first + count - 1)} for tag in tags]
        kept = [tag for tag in sorted(placed, key=lambda tag: tag["offset"]) if not self._takes_rate(tag)]
        stored, clipped = self._sample_type.encode(samples)
        with writing(self._path):
            if self._metadata:
                self._metadata.add(stored, self.samples, first, kept)
            self._file.write(stored.data)
            self.samples += count
            self.clipped += clipped
            self._next_sample = first + count
            self._write_wav_header()

    def keep(self) -> Path:
        """Stop without touching the target, and give the file that holds the samples so far."""
        with suppress(OSError):  # a full disk leaves the samples that did fit
            return self._close()
        return self._partial

    def commit(self) -> None:
        try:
            with writing(self._path):
                self._rename(self._close())
        except InputError as error:
            raise InputError(f"{error}; the samples are kept in {self._partial}") from None

    def discard(self) -> None:
        self._partial.unlink(missing_ok=True)
        with suppress(OSError):
            self._file.close()
        if self._metadata:
            self._metadata.close()

    def _close(self) -> Path:
        with closing(self._metadata) if self._metadata else nullcontext():
            self._file.close()
            if self._metadata is None:
                return self._partial
            metadata = self._partial.with_suffix(META)
            self._metadata.write(metadata, self._sample_type, self._antennas or 1, self._rate)
        return metadata

    def _rename(self, kept: Path) -> None:
        if self._ending == ".sigmf":
            archive = self._partial.with_suffix(".sigmf")
            try:
                write_archive(archive, self._path.stem, kept, self._partial)
                archive.replace(self._targets[0])
            finally:
                archive.unlink(missing_ok=True)
            kept.unlink()
            self._partial.unlink()
            return
        self._partial.replace(self._targets[0])
        if self._metadata:
            shutil.move(kept, self._targets[1])

    def __enter__(self) -> IqWriter:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.commit()
        else:
            self.discard()

    def _takes_rate(self, tag: Tag) -> bool:
        if tag["key"] != "rx_rate" or not is_plain_number(tag["value"]) or tag["value"] <= 0:
            return False
        self._rate = self._rate or float(tag["value"])
        return math.isclose(tag["value"], self._rate)

    def _write_wav_header(self) -> None:
        if self._ending == ".wav":
            antennas = self._antennas or 1
            size = self.samples * antennas * self._sample_type.bytes
            self._file.seek(0)
            self._file.write(wav_header(self._sample_type, antennas, self._rate or _USUAL_WAV_RATE, size))
            self._file.seek(0, os.SEEK_END)
