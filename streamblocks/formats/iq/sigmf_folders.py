"""The files of SigMF recordings, on disk or in an archive. Archives are read in place, never extracted."""

import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from streamblocks.errors import FormatError
from streamblocks.formats.paths import check_input

_MAX_MEMBERS = 2**16


class Directory:
    def __init__(self, path: Path) -> None:
        self._path = path

    def on_disk(self, name: str) -> Path:
        exact = self._path / name
        others = () if exact.exists() else (f for f in self._path.iterdir() if f.name.lower() == name.lower())
        return check_input(next(iter(others), exact))

    def size(self, name: str) -> int:
        return self.on_disk(name).stat().st_size

    def open(self, name: str) -> IO[bytes]:
        return self.on_disk(name).open("rb")


class Archive:
    """A tar file, compressed or not, or a zip file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self._is_zip = file.read(4) == b"PK\x03\x04"
        self.sizes: dict[str, int] = {}
        for count, (name, size) in enumerate(self._members()):
            if count == _MAX_MEMBERS:
                raise FormatError(f"the archive has more than the limit of {_MAX_MEMBERS} members")
            if size is not None and not name.rpartition("/")[2].startswith("._"):  # macOS adds such sidecars
                self.sizes[name] = size

    def _members(self) -> Iterator[tuple[str, int | None]]:
        if self._is_zip:
            with zipfile.ZipFile(self._path) as zipped:
                yield from ((member.filename, member.file_size) for member in zipped.infolist())
        elif tarfile.is_tarfile(self._path):
            with tarfile.open(self._path) as tar:
                yield from ((member.name, member.size if member.isfile() else None) for member in tar)
        else:
            raise FormatError("it is not a tar or zip archive")

    def on_disk(self, name: str) -> Path:
        return self._path

    def size(self, name: str) -> int:
        if name not in self.sizes:
            raise FormatError(f"the archive holds no {name!r}")
        return self.sizes[name]

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        if self._is_zip:
            with zipfile.ZipFile(self._path) as zipped, zipped.open(name) as file:
                yield file
        else:
            with tarfile.open(self._path) as tar:
                member = tar.extractfile(next(m for m in tar if m.name == name and m.isfile()))
                assert member is not None
                yield member
