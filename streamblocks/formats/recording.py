"""A recording of frames that stays readable, up to its last whole frame, if the writer dies.

The file is the signature, a version byte, and then records: length (uint32), CRC-32 of the length (uint32),
CRC-32 of the message (uint32), all little-endian, and one wire-format message.
The message `end` closes a whole recording.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import IO

from streamblocks.errors import FormatError
from streamblocks.formats.frames import END, decode_frame, encode_frame
from streamblocks.formats.packing import MAX_MESSAGE_BYTES
from streamblocks.formats.paths import PathLike, check_input, check_output, reading
from streamblocks.frame import Frame

__all__ = ["RecordingReader", "RecordingWriter"]

SIGNATURE = b"\x89streamblocks\r\n"
VERSION = 1

_HEADER = struct.Struct("<III")


class RecordingWriter:
    """Every `write` is handed to the operating system before it returns."""

    def __init__(self, path: PathLike) -> None:
        self._file = check_output(path).open("wb")
        self._file.write(SIGNATURE + bytes([VERSION]))
        self._file.flush()

    def write(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            self._record(encode_frame(frame))
        self._file.flush()

    def end(self) -> None:
        """Mark the recording as whole."""
        self._record(END)

    def close(self) -> None:
        self._file.close()

    def _record(self, message: bytes) -> None:
        self._file.write(_HEADER.pack(len(message), _length_check(len(message)), zlib.crc32(message)))
        self._file.write(message)


class RecordingReader:
    """Iterate to get the frames. Damage raises FormatError when it is reached; a torn end does not."""

    def __init__(self, path: PathLike) -> None:
        self._path = check_input(path)
        self.complete = False
        """Whether the iteration reached the mark of a whole recording."""
        with reading(self._path), self._path.open("rb") as file:
            _read_signature(file)

    def __iter__(self) -> Iterator[Frame]:
        self.complete = False
        with reading(self._path), self._path.open("rb") as file:
            _read_signature(file)
            while (message := _read_record(file)) is not None:
                if (frame := decode_frame(message)) is None:
                    self.complete = True
                    return
                yield frame


def _length_check(length: int) -> int:
    """Without it, a damaged length would pass for a torn end."""
    return zlib.crc32(length.to_bytes(4, "little"))


def _read_signature(file: IO[bytes]) -> None:
    head = file.read(len(SIGNATURE) + 1)
    if head[:-1] != SIGNATURE:
        raise FormatError("it is not a streamblocks recording")
    if head[-1] != VERSION:
        raise FormatError(
            f"it is a recording of version {head[-1]}, and this release reads version {VERSION}"
        )


def _read_record(file: IO[bytes]) -> bytes | None:
    start = file.tell()
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        return None
    length, length_check, checksum = _HEADER.unpack(header)
    if length_check == _length_check(length) and length <= MAX_MESSAGE_BYTES:
        message = file.read(length)
        if len(message) < length:
            return None
        if zlib.crc32(message) == checksum:
            return message
    if _only_zeros_from_last_byte(file):
        return None
    raise FormatError(f"the frame at byte {start} is damaged")


def _only_zeros_from_last_byte(file: IO[bytes]) -> bool:
    """A power cut can leave a file at its full length, with zeros where the last writes should be."""
    file.seek(file.tell() - 1)
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(2**20), b""))
