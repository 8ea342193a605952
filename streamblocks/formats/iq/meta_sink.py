"""The files of GNU Radio's File Meta Sink: segments of samples, each with a header of two PMT dicts.

The headers stand before their segments, or one after another in a file NAME.hdr.
"""

import math
import os
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from streamblocks.errors import FormatError
from streamblocks.formats.iq.dataset import Dataset, Stretch
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.formats.iq.sigmf_tags import is_plain_number
from streamblocks.formats.pmt import Dialect, PmtReader
from streamblocks.formats.pmt_values import to_plain

DETACHED = ".hdr"
MAX_SEGMENTS = 2**20
MAX_HEADER_BYTES = 2**19

_FIXED_BYTES = 149  # of the first dict; the second holds the tags
_DICT_START, _OLD_DICT_START = b"\x09\x07\x02\x00", b"\x07\x07\x02\x00"
_COMPONENTS = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")  # by the header's `type`
_TIME_ROUNDING = 1e-9


class _Header(NamedTuple):
    length: int
    segment_bytes: int
    sample_type: SampleType
    item_bytes: int
    rate: float
    time: tuple[int, float]
    extras: dict[Any, Any]


def is_meta_header(head: bytes) -> bool:
    return head.startswith((_DICT_START, _OLD_DICT_START)) and b"\x02\x00\x04strt" in head[:_FIXED_BYTES]


def describe_meta_sink(path: Path, detached: Path | None, named: SampleType | None) -> Dataset:
    size = path.stat().st_size
    with (detached or path).open("rb") as file:
        header = first = _read_header(file)
        if first is None:
            raise FormatError("it ends inside the File Meta Sink's header")
        dataset = _empty_dataset(path, detached, first, named)
        byte, previous = 0, None
        while header is not None:
            if (header.sample_type, header.item_bytes) != (first.sample_type, first.item_bytes):
                raise FormatError(f"the type of its samples changes at byte {byte}")
            byte += 0 if detached else header.length
            stated, held = header.segment_bytes, size - byte
            dataset.tags += [
                {"offset": dataset.samples, "key": key, "value": value}
                for key, value in _news(header, previous).items()
            ]
            dataset.stretches.append(Stretch(dataset.samples, byte, dataset.samples))
            if len(dataset.stretches) > MAX_SEGMENTS:
                raise FormatError(f"it has more than the limit of {MAX_SEGMENTS} segments")
            if stated > held:
                dataset.problems.append(
                    f"{path} is cut short: {stated - held} bytes of a segment are missing"
                )
                dataset.stored_bytes += held
                return dataset
            if not detached:
                file.seek(stated, os.SEEK_CUR)
            previous, header = header, _read_header(file)
            byte += stated
            dataset.stored_bytes += stated
            if header is not None and stated % dataset.step:
                raise FormatError(f"the segment that ends at byte {byte} is not a whole number of samples")
        file.seek(byte)
        if not detached and file.read(len(_DICT_START)) in (_DICT_START, _OLD_DICT_START):
            dataset.problems.append(f"{path} is cut short, inside a header")
        elif byte < size:  # the sink fills in a segment's size when it ends
            dataset.problems.append(f"{path} has {size - byte} more bytes than its headers say; all are read")
            dataset.stored_bytes += size - byte
    return dataset


def _empty_dataset(path: Path, detached: Path | None, first: _Header, named: SampleType | None) -> Dataset:
    sample_type = first.sample_type.paired(named)
    return Dataset(
        (detached, path) if detached else (path,),
        lambda: path.open("rb"),
        sample_type,
        max(first.item_bytes // sample_type.bytes, 1),
        stored_bytes=0,
        stretches=[],
        sample_rate=first.rate or None,
        format="GNU Radio's File Meta Sink",
    )


def _read_header(file: IO[bytes]) -> _Header | None:
    """None where no whole header follows."""
    fixed = file.read(_FIXED_BYTES)
    if len(fixed) < _FIXED_BYTES or not is_meta_header(fixed):
        return None
    dialect = (
        Dialect(chains_dicts=True, widens_floats=True) if fixed.startswith(_OLD_DICT_START) else Dialect()
    )
    match to_plain(PmtReader(fixed, dialect).read()):
        case {
            "version": 0,
            "strt": int(length),
            "bytes": int(segment_bytes),
            "type": int(code),
            "cplx": bool(is_complex),
            "size": int(item_bytes),
            "rx_rate": float(rate),
            "rx_time": [int(seconds), float(fraction)],
        } if 0 <= code < len(_COMPONENTS) and segment_bytes >= 0:
            sample_type = SampleType(np.dtype(_COMPONENTS[code]), is_complex)
        case _:
            raise FormatError("a File Meta Sink's header lacks a field, or is not of version 0")
    if not _FIXED_BYTES <= length <= MAX_HEADER_BYTES:
        raise FormatError(f"a header of {length} bytes is not between {_FIXED_BYTES} and {MAX_HEADER_BYTES}")
    if item_bytes <= 0 or item_bytes % sample_type.bytes:
        raise FormatError(
            f"its header gives items of {item_bytes} bytes, which cannot hold {sample_type} samples; "
            "set the File Meta Sink's type to that of its input"
        )
    rest = file.read(length - _FIXED_BYTES)
    if len(rest) < length - _FIXED_BYTES:
        return None
    extras = to_plain(PmtReader(rest, dialect).read()) if rest else None
    rate = rate if is_plain_number(rate) and rate > 0 else 0.0
    extras = extras if isinstance(extras, dict) else {}
    return _Header(length, segment_bytes, sample_type, item_bytes, rate, (seconds, fraction), extras)


def _news(header: _Header, previous: _Header | None) -> dict[str, Any]:
    """The tags at the start of a segment. A header repeats every earlier tag, so only changes count."""
    known = previous.extras if previous else {}
    news = {
        str(key): value for key, value in header.extras.items() if key not in known or known[key] != value
    }
    if previous and header.rate and header.rate != previous.rate:
        news["rx_rate"] = header.rate
    if _has_new_time(header, previous):
        news["rx_time"] = list(header.time)
    return news


def _has_new_time(header: _Header, previous: _Header | None) -> bool:
    """Without a tag the sink starts at zero, moves the time on after a full segment, and else repeats it."""
    if previous is None:
        return any(header.time)
    passed = (header.time[0] - previous.time[0]) + (header.time[1] - previous.time[1])
    duration = previous.segment_bytes / previous.item_bytes / previous.rate if previous.rate else 0.0
    return passed != 0 and not math.isclose(passed, duration, rel_tol=0, abs_tol=_TIME_ROUNDING)
