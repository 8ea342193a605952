"""Serves the live page on loopback for as long as a command runs."""

from __future__ import annotations

import errno
import functools
import os
import socketserver
import sys
import threading
from pathlib import Path
from typing import Any

from streamblocks._checks import import_extra, whole_number
from streamblocks._text import note
from streamblocks.errors import InputError
from streamblocks.monitor.feed import Feed
from streamblocks.monitor.handler import Handler
from streamblocks.runtime.supervision.supervisor import Supervisor

_LOOPBACK = "127.0.0.1"
_SHUTDOWN_SECONDS = 0.2


class Monitor:
    """A context manager: entering binds `port` (0 picks a free one), and leaving tells the pages why."""

    def __init__(self, port: int) -> None:
        self.port = whole_number("the --monitor port", port, 0, 65535)
        self._files = _page_files()
        self._feed = Feed()

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.port}/"

    def show(self, run: Supervisor) -> None:
        """Follow this run, instead of any earlier one."""
        self._feed.show(run)

    def __enter__(self) -> Monitor:
        try:
            self._server = _Server(
                (_LOOPBACK, self.port), functools.partial(Handler, self._feed, self._files)
            )
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(
                f"the live page cannot listen on port {self.port}: {cause}. --monitor 0 picks a free port"
            ) from None
        self.port = self._server.socket.getsockname()[1]
        threading.Thread(
            target=self._server.serve_forever,
            args=(_SHUTDOWN_SECONDS,),
            name="streamblocks:monitor",
            daemon=True,
        ).start()
        note(f"live page at {self.url}")
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        with self._server:
            self._feed.close(error)
            self._server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 32
    allow_reuse_address = os.name == "posix"  # on Windows it would share a port that is in use

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], OSError):  # a browser may hang up whenever it likes
            super().handle_error(request, client_address)


def _page_files() -> dict[str, Path]:
    """All that is served, by URL path."""
    bokeh = import_extra("bokeh.util.paths", "monitor", "the live page")
    scripts = bokeh.static_path() / "js"
    own = Path(__file__).with_name("page")
    files = [scripts / "bokeh.min.js", scripts / "bokeh-api.min.js", *own.iterdir()]
    return {"/": own / "index.html"} | {f"/{path.name}": path for path in files}
