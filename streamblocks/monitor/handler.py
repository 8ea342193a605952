"""Answers one connection: the page's files, the stream of readings, and changes to live parameters."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from streamblocks.errors import InputError
from streamblocks.monitor.feed import Feed

MAX_BODY_BYTES = 4096

# Any port, since an SSH tunnel may change it. It is the name that gives DNS rebinding away.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # BokehJS styles its elements inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
}


class Handler(BaseHTTPRequestHandler):
    timeout = 10
    """Seconds after which a peer that neither sends nor reads is dropped."""

    error_content_type = "text/plain; charset=utf-8"
    error_message_format = "%(message)s"

    def __init__(self, feed: Feed, files: Mapping[str, Path], *connection: Any) -> None:
        self._feed, self._files = feed, files
        super().__init__(*connection)

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if refusal := self._foreign(linkable=path == "/"):
            self._reply(HTTPStatus.FORBIDDEN, refusal)
        elif path == "/readings":
            self._stream_readings()
        elif file := self._files.get(path):
            content = file.read_bytes()
            self._begin(HTTPStatus.OK, _TYPES[file.suffix], len(content))
            self.wfile.write(content)
        else:
            self._reply(HTTPStatus.NOT_FOUND, "no such page")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch("[0-9]{1,18}", length):
            return self._reply(HTTPStatus.LENGTH_REQUIRED, "the request needs a Content-Length")
        if int(length) > MAX_BODY_BYTES:
            return self._reply(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the request is over {MAX_BODY_BYTES} bytes"
            )
        body = self.rfile.read(int(length))  # closing with it unread could reset the reply away
        if refusal := self._foreign(linkable=False):
            return self._reply(HTTPStatus.FORBIDDEN, refusal)
        if self.path != "/set":
            return self._reply(HTTPStatus.NOT_FOUND, "no such page")
        # No form can send this type, and another site's script needs a preflight, which is never granted.
        if self.headers.get_content_type() != "application/json":
            return self._reply(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "the request must be application/json")
        try:
            self._feed.set(*_change(body))
        except InputError as error:
            return self._reply(HTTPStatus.BAD_REQUEST, str(error))
        return self._reply(HTTPStatus.OK, "set")

    def log_message(self, *_: Any) -> None:
        """The terminal belongs to the flowgraph."""

    def _foreign(self, linkable: bool) -> str | None:
        """Why the request is refused, if it does not come from our own page or from a local program."""
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _LOOPBACK_HOST.fullmatch(hosts[0]):
            return "foreign Host: open the page as 127.0.0.1 or localhost"
        if any(origin != f"http://{hosts[0]}" for origin in self.headers.get_all("Origin", [])):
            return "foreign Origin"
        if not linkable and self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return "the request comes from another site"
        return None

    def _stream_readings(self) -> None:
        self._begin(HTTPStatus.OK, "text/event-stream")
        self.wfile.write(b"retry: 1000\n\n")
        with contextlib.closing(self._feed.readings()) as readings:
            for reading in readings:
                self.wfile.write(b"data: %b\n\n" % reading)

    def _reply(self, status: HTTPStatus, text: str) -> None:
        content = text.encode(errors="backslashreplace")
        self._begin(status, "text/plain", len(content))
        self.wfile.write(content)

    def _begin(self, status: HTTPStatus, content_type: str, length: int | None = None) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        if length is not None:
            self.send_header("Content-Length", str(length))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()


def _change(body: bytes) -> tuple[str, str, Any]:
    try:
        request = json.loads(body)
        json.dumps(request, allow_nan=False)  # Python reads NaN and 1e999, which no block expects
    except (ValueError, RecursionError):
        raise InputError("the request is not JSON with finite numbers") from None
    match request:
        case {"block": str(block), "parameter": str(parameter), "value": value}:
            return block, parameter, value
    raise InputError("the request needs a block, a parameter and a value")
