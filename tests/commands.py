"""The real command, in a process of its own."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "streamblocks"]


def streamblocks(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status, done.stderr
    return done
