"""Finds the samples among the chunks of a WAV file, also where a recorder left its sizes wrong."""

import os
import re
from collections.abc import Iterator
from typing import IO

UNKNOWN_SIZE = 0xFFFFFFFF

_FILE_HEADER_BYTES, _CHUNK_HEADER_BYTES = 12, 8
_FORMAT_BYTES = 40
_WRAP = 2**32
_MAX_CHUNKS_WITHOUT_DATA = 1000
_MAX_PADDING = 2**16
_NAME = re.compile(rb"[A-Za-z_][\w -]{3}")
_KNOWN_NAMES = {b"data", b"fmt ", b"RIFF", b"LIST", b"JUNK", b"id3 ", b"ID3 ", b"cue ", b"auxi", b"kiwi"}
_APPENDED_TAG = re.compile(rb"ID3[\x02-\x04]\x00|APETAGEX")
_ID3V1_BYTES = 128


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


class RiffChunks:
    """After `data` has run to its end, `format` is the fmt chunk, and `problem` tells of a wrong size."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._end = file, file.seek(0, os.SEEK_END)
        _, size = self._header(0)
        self._stated_end = _CHUNK_HEADER_BYTES + size if size != UNKNOWN_SIZE else self._end
        self.format = b""
        self.problem: str | None = None

    def data(self) -> Iterator[tuple[int, int]]:
        """The first byte and the size of each run of samples."""
        at, long_size, without_data, found = _FILE_HEADER_BYTES, None, 0, False
        while at + _CHUNK_HEADER_BYTES <= self._end and without_data < _MAX_CHUNKS_WITHOUT_DATA:
            name, size = self._header(at)
            start, without_data = at + _CHUNK_HEADER_BYTES, without_data + 1
            if name == b"data":
                size = self._true_size(start, long_size if size == UNKNOWN_SIZE else size)
                without_data, found = 0 if size else without_data, True
                yield start, size
            elif found and not self._starts_chunk(at):
                break
            elif name == b"RIFF":  # files that were joined end to end
                size = len(b"WAVE")
            elif name == b"ds64":
                long_size = int.from_bytes(self._read(start + 8, 8), "little")
            elif name == b"fmt ":
                fields = self._read(start, min(size, _FORMAT_BYTES))
                if found and self.format not in (b"", fields):
                    self.problem = f"its format changes at byte {at}, and the rest is left out"
                    return
                self.format = fields
            at = self._after(start, size)
        # Some writers count the file's first header in its size.
        if at > self._end + 1 or self._stated_end > self._end + _CHUNK_HEADER_BYTES:
            missing = max(at, self._stated_end) - self._end
            self.problem = self.problem or f"it is cut short: {missing} bytes are missing"
        elif not self._is_end(at):
            self.problem = self.problem or f"its last {self._end - at} bytes are no chunk, and are left out"

    def _true_size(self, start: int, stated: int | None) -> int:
        """Of a data chunk. Its header is believed if the file's end or another chunk follows it."""
        held = self._end - start
        if stated is None:  # written to a pipe
            return held
        if stated > held:
            self.problem = f"it is cut short: {stated - held} bytes of the samples in its header are missing"
            return held
        # A recorder that was killed leaves an early size, and one of 32 bits wraps at 4 GiB.
        for size in range(stated, held + 1, _WRAP):
            if (size or not held or self._starts_chunk(start)) and self._is_boundary(
                self._after(start, size)
            ):
                break
        else:
            size = held
        if size != stated:
            self.problem = f"its header gives {stated} bytes of samples, but {size} are there; all are read"
        return size

    def _is_boundary(self, at: int) -> bool:
        return self._starts_chunk(at) or self._is_end(at)

    def _starts_chunk(self, at: int) -> bool:
        """Samples can spell a name by chance, so one that is not well known must lead to another."""
        name, size = self._header(at)
        if name in _KNOWN_NAMES:
            return True
        following = self._after(at + _CHUNK_HEADER_BYTES, size)
        if not _NAME.fullmatch(name) or following > max(self._end, self._stated_end) + 1:
            return False
        return bool(_NAME.fullmatch(self._read(following, 4))) or self._is_end(following)

    def _is_end(self, at: int) -> bool:
        """Whether nothing follows but padding, or a music player's tag."""
        left = self._end - at
        if left <= 0:
            return True
        start = self._read(at, _CHUNK_HEADER_BYTES)
        if _APPENDED_TAG.match(start) or (left == _ID3V1_BYTES and start.startswith(b"TAG")):
            return True
        if left < len(b"data") and any(name.startswith(start) for name in _KNOWN_NAMES):
            return True
        return left <= _MAX_PADDING and not self._read(at, left).strip(b"\0")

    def _after(self, start: int, size: int) -> int:
        """Chunks of an odd size are padded with a zero, which some writers leave out."""
        end = start + size
        return end + 1 if size % 2 and self._read(end, 4) not in _KNOWN_NAMES else end

    def _header(self, at: int) -> tuple[bytes, int]:
        header = self._read(at, _CHUNK_HEADER_BYTES)
        return header[:4], int.from_bytes(header[4:], "little")

    def _read(self, at: int, size: int) -> bytes:
        self._file.seek(at)
        return self._file.read(size)
