import json
import textwrap

import pytest

from tests.blocks.network.peers import ipc, peer  # noqa: F401
from tests.gnuradio import gnuradio  # noqa: F401

SERVER = """
import json, sys, time
import numpy as np, pmt
from gnuradio import blocks, gr, zeromq

ANY_PORT, ITEM = "tcp://127.0.0.1:*", gr.sizeof_gr_complex
answers, sys.stdout = sys.stdout, sys.stderr

def wait_for(condition):
    while not condition():
        time.sleep(0.005)

def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), value
    return made

for line in sys.stdin:
    answer = None
    exec(json.loads(line))
    print("answer", json.dumps(answer), file=answers, flush=True)
"""


@pytest.fixture(scope="session")
def radio(gnuradio):  # noqa: F811
    """radio(code) runs code in one shared GNU Radio process, and gives back its `answer`."""
    with gnuradio.start(SERVER) as server:

        def run(code):
            server.write_line(json.dumps(textwrap.dedent(code)))
            while not (line := server.read_line()).startswith("answer "):
                pass
            return json.loads(line.removeprefix("answer "))

        yield run
