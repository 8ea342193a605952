"""Where an outside socket is, how it talks and who may reach it. Checks only; opens nothing."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from streamblocks.blocks.network.keys import Keys
from streamblocks.errors import InputError
from streamblocks.formats.iq.raw import raw_type
from streamblocks.formats.iq.sample_type import SampleType

PATTERNS = ("push-pull", "pub-sub", "req-rep")

_TCP = re.compile(r"tcp://(?P<host>\[[\w:.%]+\]|[\w.-]+|\*):(?P<port>\*|\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Endpoint:
    address: str
    pattern: str
    bind: bool
    keys: Keys | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.pattern not in PATTERNS:
            raise InputError(f"unknown pattern {self.pattern!r}; choose from {', '.join(PATTERNS)}")
        if self.ipc_path is None:
            self._check_tcp()
        elif not self.ipc_path or "\0" in self.ipc_path:
            raise InputError(f"{self.address!r} names no path")
        elif 0 < zmq.IPC_PATH_MAX_LEN < len(self.ipc_path.encode(errors="replace")):
            raise InputError(
                f"the path of {self.address!r} is over the limit of {zmq.IPC_PATH_MAX_LEN} bytes"
            )
        if self.keys is not None and not isinstance(self.keys, Keys):
            raise InputError(f"keys must be Keys(secret_file, peer_files), not {type(self.keys).__name__}")
        if self.keys and not self.bind and len(self.keys.peers) != 1:
            raise InputError(f"connecting needs one public key, the server's, not {len(self.keys.peers)}")

    @property
    def ipc_path(self) -> str | None:
        is_ipc = isinstance(self.address, str) and self.address.startswith("ipc://")
        return self.address.removeprefix("ipc://") if is_ipc else None

    @property
    def for_zmq(self) -> str:
        """ZeroMQ cannot bind to a host name, not even this one."""
        return self.address.replace("tcp://localhost:", "tcp://127.0.0.1:")

    def __str__(self) -> str:
        secured = ", CURVE" if self.keys else ""
        return f"{'binds' if self.bind else 'connects to'} {self.address} ({self.pattern}{secured})"

    def _check_tcp(self) -> None:
        match = _TCP.fullmatch(self.address) if isinstance(self.address, str) else None
        if not match:
            raise InputError(f"{self.address!r} is not an endpoint: write tcp://HOST:PORT or ipc://PATH")
        host, port = match["host"], 0 if match["port"] == "*" else int(match["port"])
        if port > 65535:
            raise InputError(f"the port of {self.address} is above 65535")
        if not self.bind and (host == "*" or not port):
            raise InputError(f"cannot connect to {self.address}: name the peer's host and port")
        if self.bind and not (self.keys or self.insecure or _is_loopback(host)):
            raise InputError(
                f"binding {self.address} lets other hosts in: bind 127.0.0.1, use keys (--key, --allow) "
                "where the peer has CURVE, or accept it with insecure=True (--insecure)"
            )


def stream_endpoints(
    addresses: str | Sequence[str], pattern: str, bind: bool, insecure: bool
) -> list[Endpoint]:
    """One endpoint for each antenna's stream."""
    listed: list[Any] = list(addresses) if isinstance(addresses, list | tuple) else [addresses]
    endpoints = [Endpoint(address, pattern, bind, None, insecure) for address in listed]
    fixed = [address for address in listed if not address.endswith((":*", ":0"))]
    if not listed or len(set(fixed)) < len(fixed):
        raise InputError(f"each antenna needs an endpoint of its own, not {listed}")
    return endpoints


def subscription_key(key: str, pattern: str) -> bytes:
    if key and pattern != "pub-sub":
        raise InputError(f"a key needs the pattern pub-sub, not {pattern}")
    return key.encode()


def _is_loopback(host: str) -> bool:
    try:
        return host in ("localhost", "lo", "lo0") or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def stream_sample_type(sample_format: str | None) -> SampleType:
    """A stream takes the formats of raw files, and is complex float32 unless one is named."""
    return raw_type(Path(), sample_format or "cf32")
