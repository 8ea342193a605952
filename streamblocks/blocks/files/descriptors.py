"""Pipes by name: standard input, /dev/fd/N and FIFOs, for a block that may run in another process."""

from __future__ import annotations

import contextlib
import fcntl
import os
import re
import shutil
import socket
import stat
import tempfile
import threading
import weakref
from typing import Any

from streamblocks.errors import InputError
from streamblocks.formats.paths import PathLike, reading

_STANDARD_INPUT = ("-", "/dev/stdin")
_BY_NUMBER = re.compile(r"/(?:dev|proc/self)/fd/(\d{1,9})")
_PIPE_BYTES = 2**20  # the most that Linux gives without privilege
_LONGEST_SOCKET_FOLDER = 60
_HANDOVER_SECONDS = 30


def is_pipe(path: PathLike) -> bool:
    """Whether `path` can be read only once, or means another file in another process."""
    if _inherited_number(path) is not None:
        return True
    with contextlib.suppress(OSError, ValueError):
        return stat.S_ISFIFO(os.stat(path).st_mode)
    return False


def _inherited_number(path: PathLike) -> int | None:
    if os.fspath(path) in _STANDARD_INPUT:
        return 0
    numbered = _BY_NUMBER.fullmatch(os.fspath(path))
    return int(numbered[1]) if numbered else None


class Pipe:
    """A block's process has a standard input of its own, and inherits nothing else.

    So a copy that is pickled for one fetches the user's descriptor through a private Unix socket.
    """

    def __init__(self, path: PathLike) -> None:
        self._number = _inherited_number(path)
        self._address: str | None = None
        self.name = "standard input" if self._number == 0 else os.fspath(path)
        self.path = os.fspath(path) if self._number is None else f"/dev/fd/{self._number}"
        with reading(self.name):
            os.stat(self.path if self._number is None else self._number)
        if self._number is not None and os.isatty(self._number):
            raise InputError(f"{self.name} is a terminal; pipe the samples into it")

    def open(self) -> int:
        """A descriptor for the caller to close. It does not wait for a FIFO's writer."""
        with reading(self.name):
            if self._number is None:
                descriptor = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
            else:
                descriptor = _fetch(self._address) if self._address else os.dup(self._number)
        with contextlib.suppress(OSError, AttributeError):  # room for a radio while the graph is busy
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        return descriptor

    def __getstate__(self) -> dict[str, Any]:
        if self._number is None or self._address:
            return vars(self)
        return vars(self) | {"_address": self._offer(self._number)}

    def _offer(self, descriptor: int) -> str:
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_SOCKET_FOLDER
        folder = tempfile.mkdtemp(prefix="streamblocks-", dir=None if short else "/tmp")
        remove = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        address = os.path.join(folder, "pipe")
        listener = socket.create_server(address, family=socket.AF_UNIX)

        def hand_over() -> None:
            with contextlib.suppress(OSError), listener, listener.accept()[0] as peer:
                remove()
                socket.send_fds(peer, [b"."], [descriptor])

        threading.Thread(target=hand_over, daemon=True).start()
        return address


def _fetch(address: str) -> int:
    with socket.socket(socket.AF_UNIX) as peer:
        peer.settimeout(_HANDOVER_SECONDS)
        try:
            peer.connect(address)
            (descriptor,) = socket.recv_fds(peer, 1, 1)[1]
        except (OSError, ValueError):
            raise InputError("only a process of the same user on the same host can read it") from None
    return descriptor
