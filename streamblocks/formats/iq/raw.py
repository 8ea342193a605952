"""Bare interleaved samples, whose type only the file's name tells."""

import re
from pathlib import Path

import numpy as np

from streamblocks.errors import InputError
from streamblocks.formats.iq.dataset import Dataset
from streamblocks.formats.iq.sample_type import SampleType

_NAMES = {
    "<f4": ("cf32", "fc32", "cfile", "complex"),
    "<f8": ("cf64", "fc64"),
    "<i4": ("cs32", "sc32", "ci32"),
    "<i2": ("cs16", "sc16", "ci16", "c16", "complex32s"),
    "i1": ("cs8", "sc8", "ci8", "c8", "complex16s"),
    "u1": ("cu8", "uc8", "complex16u", "data"),
    "<u2": ("cu16", "complex32u"),
}
_TYPES = {name: SampleType(np.dtype(code)) for code, names in _NAMES.items() for name in names}
FORMATS = tuple(names[0] for names in _NAMES.values())

_GQRX_NAME = re.compile(r"_(\d+)_(\d+)_fc\.raw$", re.IGNORECASE)


def raw_type(path: Path, sample_format: str | None) -> SampleType:
    if sample_format is not None:
        if sample_format.lower() not in _TYPES:
            raise InputError(f"unknown sample format {sample_format!r}; choose from {', '.join(FORMATS)}")
        return _TYPES[sample_format.lower()]
    ending = "cf32" if path.name.lower().endswith("_fc.raw") else path.suffix.lower()[1:]
    if ending not in _TYPES:
        raise InputError(
            "the name does not tell how samples are stored; end it in .sigmf-meta, .sigmf, .wav or "
            f".{', .'.join(FORMATS)}, or set --sample-format"
        )
    return _TYPES[ending]


def describe_raw(path: Path, sample_format: str | None, channels: int) -> Dataset:
    sample_type = raw_type(path, sample_format)
    dataset = Dataset((path,), lambda: path.open("rb"), sample_type, channels, path.stat().st_size)
    dataset.format = (
        "bare samples" if sample_format else "bare samples, typed by the name and not by --sample-format"
    )
    if gqrx := _GQRX_NAME.search(path.name):
        dataset.sample_rate = float(gqrx[2])
        dataset.tags.append({"offset": 0, "key": "rx_freq", "value": float(gqrx[1])})
    return dataset
