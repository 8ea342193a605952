"""The setting that is stored with a sweep's results, and whether another sweep may build on them."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamblocks.errors import InputError
from streamblocks.experiments.arrays import LABELS, array_setting
from streamblocks.experiments.channels import Channels, named_sources, values_checksum
from streamblocks.experiments.code_checksum import code_checksum
from streamblocks.experiments.matrices import MATRIX_TYPES
from streamblocks.experiments.methods import method_checksums
from streamblocks.experiments.sweep import AXES, FEEDBACK_FIELDS, Sweep
from streamblocks.experiments.tasks import RELEASE, Task
from streamblocks.feedback.coders import CODECS
from streamblocks.phy.channels.models import MODELS

Setting = dict[str, Any]

# Stored only where they are not the default, which is what releases that lacked them did.
_OPTIONAL = ("pilot_cycle", "speed", "adc_bits", "normalise_channels", "impairment", "timing", "keep_errors")
_OF_CODE = ("methods", "feedback")
_OF_A_BAND = ("band", "delay_spread", "subcarrier_axis")
# The entries that identify the values of an axis, by their names.
IDENTITIES = {
    "checksums": "channels",
    "models": "channels",
    "matrix_checksums": "matrices",
    "method_checksums": "methods",
    "horizons": "methods",
}


def setting_of(given: Sweep, tasks: list[Task], opened: list[Channels]) -> Setting:
    sweep, model = tasks[0].channels.sweep, opened[0].model
    left_out = [*LABELS, *(name for name in _OPTIONAL if getattr(sweep, name) == getattr(Sweep, name))]
    left_out += _OF_A_BAND if sweep.band is None else ()
    left_out += () if sweep.feedback else FEEDBACK_FIELDS
    setting = {name: value for name, value in vars(sweep).items() if name not in left_out}
    matrices = {task.point.matrix: task.matrix for task in tasks}
    codecs = {task.point.feedback: task.codec for task in tasks if task.codec}
    own_codecs = {
        label: code_checksum((codec.kind, codec.options))
        for label, codec in codecs.items()
        if label.partition(":")[0] not in CODECS
    }
    impairment = given.impairment
    where_any = {
        "method_checksums": method_checksums({task.point.method: task.method for task in tasks}) | own_codecs,
        "matrix_checksums": {  # a type that the user has renamed is known by that type
            name: P if isinstance(P, str) else values_checksum(P)
            for name, P in matrices.items()
            if not (isinstance(P, str) and name == P)
        },
        "horizons": {task.point.method: task.horizon for task in tasks if task.horizon},
        "models": {each.name: each.kind for each in opened if each.kind not in (None, each.name)},
        "impairment": impairment and f"{getattr(impairment, '__name__', '')} {code_checksum(impairment)}",
        "sources": _sources(given),
    }
    setting |= {name: value for name, value in where_any.items() if value}
    setting |= array_setting(sweep, model.array, model.rx_array) | {
        "rx_antennas": model.rx_antennas,
        "checksums": {channels.name: channels.checksum() for channels in opened if not channels.kind},
        "release": RELEASE,
    }
    return json.loads(json.dumps(setting))  # as it will be read back: lists for tuples


def _sources(sweep: Sweep) -> dict[str, dict[str, str]]:
    """For each field, what its names stand for where they do not say it: a file's full path, or a method."""
    by_field = {"channels": named_sources(sweep.channels), "matrices": named_sources(sweep.matrices)}
    for field in _OF_CODE:
        code = getattr(sweep, field)
        by_field[field] = dict(code) if isinstance(code, Mapping) else {str(each): each for each in code}
    for end in ("array", "rx_array"):
        if isinstance(spec := getattr(sweep, end), str) and os.path.isfile(spec):
            by_field[end] = {os.path.basename(spec): spec}
    sources: dict[str, dict[str, str]] = {}
    for field, named in by_field.items():
        for name, source in named.items():
            if isinstance(source, str):
                file, rest = split_source(field, source)
                if (full := (file and os.path.abspath(file)) + rest) != name or file:
                    sources.setdefault(field, {})[name] = full
    return sources


def input_files(sweep: Sweep) -> list[str]:
    sources = _sources(sweep).items()
    return [
        file for field, named in sources for each in named.values() if (file := split_source(field, each)[0])
    ]


def split_source(field: str, source: str) -> tuple[str, str]:
    """The file that a value of this field of `Sweep` names, if any, and the text after it."""
    if field in _OF_CODE:
        file, ending, rest = source.partition(".py:")
        return (f"{file}.py", f":{rest}") if ending else ("", source)
    is_drawn = source in {"channels": MODELS, "matrices": MATRIX_TYPES}.get(field, ())
    return ("", source) if is_drawn else (source, "")


def require_compatible(path: Path, found: Setting, wanted: Setting, *, keep_all: bool) -> None:
    """Refuse a sweep that would give other numbers at the points of `found`, or with `keep_all` lack one."""
    found, wanted = ({"adc_bits": [0]} | each for each in (found, wanted))
    for name in {**wanted, **found}:
        there, here, cause = found.get(name), wanted.get(name), ""
        if name in IDENTITIES:
            axis = IDENTITIES[name]
            axes = _OF_CODE if axis == "methods" else (axis,)
            for shared in (
                each for key in axes for each in wanted.get(key, ()) if each in found.get(key, ())
            ):
                if (there or {}).get(shared) != (here or {}).get(shared):
                    what = (
                        f"the method {shared!r}, or a value that it uses,"
                        if axis == "methods"
                        else repr(shared)
                    )
                    cause = f"{what} has changed" + f", as its {name} show" * (axis != "methods")
        elif name in AXES:
            if keep_all and not set(there or ()) <= set(here or ()):
                cause = f"{_both(name, there, here)}; to extend it, list its values too"
        elif name in LABELS and found.get("array_checksums") == wanted.get("array_checksums"):
            continue
        elif name != "sources" and there != here:
            cause = _both(name, there, here)
        if cause:
            raise InputError(
                f"{path} is from another sweep ({cause}): choose another output, or add --overwrite"
            )


def _both(name: str, there: Any, here: Any) -> str:
    return f"{ascii(name)[1:-1]} is {json.dumps(there)[:100]} there and {json.dumps(here)[:100]} here"
