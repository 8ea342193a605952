"""SigMF recordings, collections and archives.

sigmf-python interprets the datatype. The samples are located here, because its `read_samples` does not
skip the headers of later captures and it unpacks compressed archives in memory.
"""

import json
import re
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from streamblocks._checks import import_extra, whole_number
from streamblocks.errors import FormatError, InputError
from streamblocks.formats.iq.dataset import Dataset, Stretch
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.formats.iq.sigmf_folders import Archive, Directory
from streamblocks.formats.iq.sigmf_tags import EXTENSION, annotation_tag, capture_tags, is_plain_number

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_METADATA_BYTES = 2**28

_DATATYPE = re.compile(r"[rc]((f32|f64|[iu]16|[iu]32)(_[lb]e)?|[iu]8(_[lb]e)?)")
_MAX_INDEX = 2**62

Folder = Directory | Archive


def import_sigmf() -> ModuleType:
    return import_extra("sigmf.sigmffile", "sigmf", "a SigMF recording")


def describe_sigmf(path: Path) -> list[Dataset]:
    """One dataset, or one for each stream of a collection."""
    folder: Folder
    if path.name.lower().endswith(ARCHIVES):
        folder = Archive(path)
        name = _main_member(folder)
    else:
        folder, name = Directory(path.parent), path.name
    if not name.lower().endswith(COLLECTION):
        return [_describe(folder, name.rpartition(".")[0])]
    collection = _metadata(folder, name, "collection")["collection"]
    streams = collection.get("core:streams")
    if not streams or not isinstance(streams, list):
        raise FormatError("the collection lists no core:streams")
    stems = [_bare_name(stream["name"] if isinstance(stream, dict) else stream[0]) for stream in streams]
    if isinstance(folder, Archive):
        members = {m.rpartition("/")[2]: m.removesuffix(META) for m in folder.sizes}
        stems = [members.get(stem + META, stem) for stem in stems]
    datasets = [_describe(folder, stem) for stem in stems]
    datasets[0].problems += _unknown_extensions(collection, path)
    return datasets


def _main_member(archive: Archive) -> str:
    for ending in (COLLECTION, META):
        names = [name for name in archive.sizes if name.endswith(ending)]
        if len(names) > 1:
            raise InputError(f"it holds {len(names)} recordings, such as {names[:2]}; unpack it and name one")
        if names:
            return names[0]
    raise FormatError(f"the archive holds no {META} file")


def _metadata(folder: Folder, name: str, section: str) -> dict[str, Any]:
    if (size := folder.size(name)) > MAX_METADATA_BYTES:
        raise FormatError(f"{size} bytes of metadata is over the limit of {MAX_METADATA_BYTES}")
    with folder.open(name) as file:
        try:
            metadata = json.load(file)
        except (ValueError, RecursionError) as error:
            raise FormatError(f"the metadata is not valid JSON: {error}") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get(section), dict):
        raise FormatError(f"the metadata has no {section!r} object")
    return metadata


def _describe(folder: Folder, stem: str) -> Dataset:
    metadata = _metadata(folder, stem + META, "global")
    fields = metadata["global"]
    if fields.get("core:metadata_only") and "core:dataset" not in fields:
        raise FormatError("it is a metadata-only recording, with no samples")
    name = stem + DATA
    if "core:dataset" in fields:
        name = "".join(stem.rpartition("/")[:2]) + _bare_name(fields["core:dataset"])
    rate = fields.get("core:sample_rate")
    dataset = Dataset(
        (folder.on_disk(stem + META), folder.on_disk(name)),
        partial(folder.open, name),
        _sample_type(fields.get("core:datatype")),
        _count(fields, "core:num_channels", 1),
        max(0, folder.size(name) - _count(fields, "core:trailing_bytes", 0)),
        sample_rate=float(rate) if is_plain_number(rate) and rate > 0 else None,
        sha512=str(fields.get("core:sha512", "")).lower() or None,
        format="SigMF",
        problems=_unknown_extensions(fields, folder.on_disk(stem + META)),
    )
    captures, annotations = _entries(metadata, "captures"), _entries(metadata, "annotations")
    first_index = _count(fields, "core:offset", 0)
    # The specification counts sample_start from core:offset, but some writers count from zero.
    base = first_index if all(start >= first_index for start, _ in captures + annotations) else 0
    _add_captures(dataset, [(start - base, capture) for start, capture in captures], first_index)
    dataset.tags += [annotation_tag(annotation, start - base) for start, annotation in annotations]
    dataset.tags.sort(key=lambda tag: tag["offset"])
    return dataset


def _unknown_extensions(fields: dict[str, Any], path: Path) -> list[str]:
    """A warning, if the metadata requires extensions that are not understood here."""
    listed = fields.get("core:extensions")
    if isinstance(listed, dict):  # before SigMF 1.0, each name had its version or the word "optional"
        listed = [{"name": name, "optional": version == "optional"} for name, version in listed.items()]
    required = [
        str(extension.get("name"))[:40]
        for extension in (listed if isinstance(listed, list) else ())
        if isinstance(extension, dict) and extension.get("optional") in (False, "false")
    ]
    if unknown := [name for name in required if name != EXTENSION["name"]]:
        return [
            f"{path} requires the SigMF extensions {unknown[:8]}, which are not understood here; "
            "the samples may mean something else"
        ]
    return []


def _add_captures(dataset: Dataset, captures: list[tuple[int, dict[str, Any]]], first_index: int) -> None:
    stretches = {0: Stretch(0, 0, first_index)}
    headers, ahead = 0, first_index
    for position, capture in captures:
        if position >= dataset.samples:
            break
        header = _count(capture, "core:header_bytes", 0)
        headers += header
        dataset.stored_bytes = max(dataset.stored_bytes - header, position * dataset.step)
        ahead = _count(capture, "core:global_index", position + ahead) - position
        stretches[position] = Stretch(position, headers + position * dataset.step, position + ahead)
        dataset.tags += capture_tags(capture, position)
    dataset.stretches = list(stretches.values())


def _entries(metadata: dict[str, Any], section: str) -> list[tuple[int, dict[str, Any]]]:
    entries = metadata.get(section) or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise FormatError(f"{section!r} must be a list of objects")
    return sorted(((_count(entry, "core:sample_start", 0), entry) for entry in entries), key=lambda e: e[0])


def _count(fields: dict[str, Any], key: str, default: int) -> int:
    value = fields.get(key, default)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return whole_number(key, value, 0, _MAX_INDEX)


def _sample_type(datatype: Any) -> SampleType:
    if not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype.lower()):
        raise FormatError(f"core:datatype must be a SigMF datatype such as cf32_le, not {datatype!r:.40}")
    info = import_sigmf().dtype_info(datatype.lower())
    return SampleType(info["component_dtype"], info["is_complex"])


def _bare_name(name: Any) -> str:
    if not isinstance(name, str) or not name.isprintable() or "/" in name or "\\" in name:
        raise FormatError(f"the metadata may only name files beside it, not {name!r:.60}")
    return name
