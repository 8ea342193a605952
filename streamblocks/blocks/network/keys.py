"""CURVE key files, in the certificate layout that pyzmq and CZMQ read."""

import os
import re
import struct
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.utils import z85

from streamblocks.errors import InputError

PathName = str | os.PathLike[str]

_MAX_FILE_BYTES = 2**16
_ENTRY = re.compile(r"""^\s*(public|secret)-key\s*=\s*["']?([^\s"']{40})["']?\s*$""", re.MULTILINE)


class Keys:
    """CURVE encryption and authentication for a socket.

    secret: your own NAME.key_secret file, from `streamblocks keygen NAME`
    peers:  NAME.key files, or directories of them: the allowed clients for a socket that binds, and the
            one server for a socket that connects

    FrameSource("tcp://0.0.0.0:5555", keys=Keys("server.key_secret", ["radio.key"]))
    """

    def __init__(self, secret: PathName, peers: PathName | Iterable[PathName]) -> None:
        _require_curve()
        self.secret = _read_key(Path(secret), "secret")
        self.public = zmq.curve_public(self.secret)
        paths = [Path(peers)] if isinstance(peers, str | os.PathLike) else list(map(Path, peers))
        files = [file for path in paths for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])]
        if not files:
            raise InputError("no peer's public key was found: name NAME.key files, or a directory of them")
        self.peers = frozenset(_read_key(file, "public") for file in files)


def write_key_pair(name: PathName) -> tuple[Path, Path]:
    """Make NAME.key and NAME.key_secret, the second readable by its owner alone. Never overwrites."""
    _require_curve()
    public_file, secret_file = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for file in (public_file, secret_file):
        if os.path.lexists(file):
            raise InputError(f"{file} exists already; remove it or choose another name")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    entry = f'curve\n    public-key = "{public}"\n'
    public_file.parent.mkdir(parents=True, exist_ok=True)
    _create(
        secret_file,
        0o600,
        f'# ZeroMQ CURVE secret key: keep it private\n{entry}    secret-key = "{secret}"\n',
    )
    _create(public_file, 0o644, f"# ZeroMQ CURVE public key\n{entry}")
    return public_file, secret_file


def _create(file: Path, mode: int, text: str) -> None:
    with open(file, "x", encoding="ascii", opener=lambda path, flags: os.open(path, flags, mode)) as stream:
        stream.write(text)


def _read_key(file: Path, which: str) -> bytes:
    try:
        with file.open("rb") as stream:
            content = stream.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the key file {file}: {error.strerror}") from None
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    entries = dict(_ENTRY.findall(content.decode(encoding, "replace")))
    if which not in entries:
        wanted = "NAME.key_secret" if which == "secret" else "NAME.key"
        raise InputError(f"{file} holds no {which} key: name a {wanted} file from `streamblocks keygen`")
    key: bytes = entries[which].encode()
    try:
        z85.decode(key)
    except (KeyError, ValueError, struct.error):
        raise InputError(f"the {which} key in {file} is damaged") from None
    return key


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this libzmq was built without CURVE: install pyzmq from its wheel")
