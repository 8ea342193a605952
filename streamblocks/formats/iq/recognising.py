"""Tells the format of an IQ file: by its header where it has one, and else by its name."""

import os
from pathlib import Path

from streamblocks.errors import FormatError, InputError
from streamblocks.formats.arrays.reading import HEAD_BYTES, signed_reader
from streamblocks.formats.iq.dataset import Dataset
from streamblocks.formats.iq.from_array import describe_array
from streamblocks.formats.iq.meta_sink import DETACHED, describe_meta_sink, is_meta_header
from streamblocks.formats.iq.raw import describe_raw, raw_type
from streamblocks.formats.iq.riff import is_wav
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.formats.iq.sdriq import describe_sdriq, is_sdriq
from streamblocks.formats.iq.sigmf_reading import ARCHIVES, COLLECTION, DATA, META, describe_sigmf
from streamblocks.formats.iq.wav import describe_wav
from streamblocks.formats.paths import check_input, reading

WAV = "a WAV file"
META_SINK = "a File Meta Sink's file"
SDRANGEL = "an SDRangel file"
ARRAY = "an array file"
COMPRESSED = "a compressed file"

_TEXT_ENDINGS = (".csv", ".tsv", ".txt")
_COMPRESSORS = (b"\x1f\x8b\x08\x00", b"\x1f\x8b\x08\x08", b"\xfd7zXZ\x00", b"\x28\xb5\x2f\xfd")


def header_kind(head: bytes) -> str | None:
    """What starts with these bytes; None for bare samples."""
    if is_wav(head):
        return WAV
    if is_meta_header(head):
        return META_SINK
    if is_sdriq(head):
        return SDRANGEL
    if head.startswith(_COMPRESSORS):
        return COMPRESSED
    return ARRAY if signed_reader(head) else None


def describe(path: Path, sample_format: str | None, channels: int | None) -> list[Dataset]:
    """One dataset, or one for each stream of a SigMF collection."""
    if not os.path.exists(path) and os.path.exists(f"{path}{META}"):
        path = Path(f"{path}{META}")
    elif path.suffix == DETACHED and is_meta_header(_head(path)):
        path = path.with_suffix("")
    check_input(path)
    with reading(path):
        named = None if sample_format is None else raw_type(path, sample_format)
        datasets = _by_format(path, sample_format, named, channels)
    if datasets is None:
        datasets = [describe_array(path, named, channels)]  # it puts the name on its own errors
    with reading(path):
        if channels not in (None, found := sum(dataset.channels for dataset in datasets)):
            raise InputError(f"it holds {found} streams, not {channels}")
        if not all(dataset.samples for dataset in datasets):
            raise FormatError("it holds no samples")
    if named and str(named) != str(stated := datasets[0].sample_type):
        datasets[0].problems.append(
            f"{path} says that its samples are {stated}, so --sample-format {sample_format} is ignored"
        )
    return datasets


def _by_format(
    path: Path, sample_format: str | None, named: SampleType | None, channels: int | None
) -> list[Dataset] | None:
    """None for an array file."""
    name = path.name.lower()
    if name.endswith((META, COLLECTION, *ARCHIVES)):
        return describe_sigmf(path)
    if name.endswith(DATA) and (sample_format is None or os.path.exists(path.with_suffix(META))):
        return describe_sigmf(path)
    kind = header_kind(_head(path))
    if kind == WAV or name.endswith((".wav", ".rf64")):
        return [describe_wav(path)]
    if kind == SDRANGEL or (name.endswith(".sdriq") and named is None):
        return [describe_sdriq(path, _head(path))]
    if kind == META_SINK:
        return [describe_meta_sink(path, None, named)]
    if kind == COMPRESSED:
        raise FormatError("it is compressed; unpack it, or pipe the samples into --input -")
    if kind == ARRAY or name.endswith(".mat") or (name.endswith(_TEXT_ENDINGS) and named is None):
        return None
    detached = Path(f"{path}{DETACHED}")
    if os.path.isfile(detached) and is_meta_header(_head(detached)):
        return [describe_meta_sink(path, detached, named)]
    return [describe_raw(path, sample_format, channels or 1)]


def _head(path: Path) -> bytes:
    with check_input(path).open("rb") as file:
        return file.read(HEAD_BYTES)
