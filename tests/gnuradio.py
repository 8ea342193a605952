"""Real GNU Radio for tests: scripts run in its own interpreter, which cannot import streamblocks.

from tests.gnuradio import gnuradio  # noqa: F401

def test_something(gnuradio):  # noqa: F811
    printed = gnuradio.run("from gnuradio import gr; print(gr.version())")
    with gnuradio.start(script, "an argument") as peer:
        endpoint = peer.read_line()
"""

import contextlib
import os
import queue
import shutil
import subprocess
import textwrap
import threading

import pytest

TIMEOUT = 60
_FIND = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('gnuradio.zeromq'))"


class Peer:
    """A running script. Its standard error goes to the test's."""

    def __init__(self, process):
        self.process = process
        self._lines = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self._lines.put(line.rstrip("\n"))
        self._lines.put(None)

    def read_line(self):
        """The next line that the script prints."""
        line = self._lines.get(timeout=TIMEOUT)
        assert line is not None, f"the GNU Radio script ended with status {self.process.wait()}"
        return line

    def write_line(self, line=""):
        """Answer the script's `input()`."""
        self.process.stdin.write(f"{line}\n")
        self.process.stdin.flush()


class GnuRadio:
    def __init__(self, python, home):
        self.python = python
        self.environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("PYTHON")},
            "HOME": str(home),
            "GR_CONF_LOG_LOG_FILE": "stderr",
            "OPENBLAS_NUM_THREADS": "1",
        }

    def _command(self, script, arguments):
        return [self.python, "-u", "-c", textwrap.dedent(script), *map(str, arguments)]

    def run(self, script, *arguments):
        """Run `script` to its end, with `arguments` in sys.argv[1:], and return what it printed."""
        done = subprocess.run(
            self._command(script, arguments),
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    @contextlib.contextmanager
    def start(self, script, *arguments):
        """Run `script` beside the test, and kill it when the `with` block ends."""
        process = subprocess.Popen(
            self._command(script, arguments),
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        try:
            yield Peer(process)
        finally:
            process.kill()
            process.wait()
            with contextlib.suppress(BrokenPipeError):
                process.stdin.close()


@pytest.fixture(scope="session")
def gnuradio(unavailable, tmp_path_factory):
    """GNU Radio in the interpreter that GNURADIO_PYTHON names, by default the system's."""
    python = shutil.which(os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"))
    radio = GnuRadio(python, tmp_path_factory.mktemp("gnuradio-home"))
    if (
        python is None
        or subprocess.run([python, "-c", _FIND], env=radio.environment, capture_output=True).returncode
    ):
        unavailable("no GNU Radio: install it (apt install gnuradio) or point GNURADIO_PYTHON at its Python")
    return radio
