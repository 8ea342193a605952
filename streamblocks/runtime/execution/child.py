"""What a block's process runs. Its work arrives on standard input, from the parent that spawned it."""

import os
import pickle
import signal
import sys

from streamblocks._text import log_as_notes, own_warnings_to
from streamblocks.runtime.execution.worker import Worker


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the supervisor decides what Ctrl-C means
    log_as_notes()
    contact, parent, sys.argv, spec = pickle.load(sys.stdin.buffer)
    worker = Worker(contact, parent)
    with own_warnings_to(worker.warn):
        worker.run(lambda: pickle.loads(spec))
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)  # blocks are closed, and a thread that one left behind must not hold the graph up
