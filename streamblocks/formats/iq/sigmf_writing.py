"""The metadata of a SigMF recording, gathered while its samples are written."""

import hashlib
import json
import shutil
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamblocks.formats.iq.dataset import Tag
from streamblocks.formats.iq.sample_type import SampleType
from streamblocks.formats.iq.sigmf_reading import DATA, META, import_sigmf
from streamblocks.formats.iq.sigmf_tags import EXTENSION, annotation_fields, capture_fields, is_plain_number


class SigmfMetadata:
    """Annotations wait in a temporary file, as there may be millions."""

    def __init__(self, directory: Path) -> None:
        self._sigmf = import_sigmf()
        self._annotations = tempfile.TemporaryFile("w+", dir=directory)  # noqa: SIM115
        self._separator = ""
        self._captures: dict[int, dict[str, Any]] = {0: {}}
        self._ahead = 0
        self._hash = hashlib.sha512()

    def add(self, stored: np.ndarray, position: int, first_sample: int, tags: list[Tag]) -> None:
        """Note samples that go from the `position`-th on; `tags` are sorted and lie on them."""
        self._hash.update(stored.data)
        if first_sample - position != self._ahead:
            self._ahead = first_sample - position
            self._capture(position)["core:global_index"] = first_sample
        for tag in tags:
            start = tag["offset"] - self._ahead
            if fields := capture_fields(tag):
                self._capture(start).update(fields)
            else:
                entry = {"core:sample_start": start} | annotation_fields(tag) | {"core:sample_start": start}
                self._annotations.write(f"{self._separator}\n    {json.dumps(entry)}")
                self._separator = ","

    def write(self, path: Path, sample_type: SampleType, channels: int, sample_rate: float | None) -> None:
        component = sample_type.component
        fields = {
            "core:datatype": f"c{component.kind}{8 * component.itemsize}{'_le' * (component.itemsize > 1)}",
            "core:num_channels": channels,
            "core:recorder": "streamblocks",
            "core:sha512": self._hash.hexdigest(),
            "core:extensions": [EXTENSION],
        }
        if is_plain_number(sample_rate):
            fields["core:sample_rate"] = sample_rate
        recording = self._sigmf.SigMFFile(global_info=fields)
        captures = [{"core:sample_start": start} | capture for start, capture in self._captures.items()]
        head = json.dumps({"global": recording.get_global_info(), "captures": captures}, indent=2)
        with path.open("w", encoding="utf-8") as file:
            file.write(head.removesuffix("\n}") + ',\n  "annotations": [')
            self._annotations.seek(0)
            shutil.copyfileobj(self._annotations, file)
            file.write("\n  ]\n}\n")

    def close(self) -> None:
        with suppress(OSError):  # nobody needs what it could not flush
            self._annotations.close()

    def _capture(self, position: int) -> dict[str, Any]:
        """Nothing carries over from one capture to the next, so what still holds is repeated."""
        if position not in self._captures:
            previous = next(reversed(self._captures.values()))
            fields = {name: value for name, value in previous.items() if name == "core:frequency"}
            if self._ahead:
                fields["core:global_index"] = position + self._ahead
            self._captures[position] = fields
        return self._captures[position]


def write_archive(path: Path, name: str, metadata: Path, data: Path) -> None:
    def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
        member.uid = member.gid = 0
        member.uname = member.gname = ""
        return member

    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as tar:
        for file, ending in ((data, DATA), (metadata, META)):
            tar.add(file, f"{name}/{name}{ending}", filter=anonymous)
