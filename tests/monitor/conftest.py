import importlib.util

import pytest

from streamblocks.monitor.server import Monitor


@pytest.fixture(autouse=True)
def bokeh(unavailable):
    if not importlib.util.find_spec("bokeh"):
        unavailable("needs the monitor extra")


@pytest.fixture
def monitor(bokeh):
    with Monitor(0) as monitor:
        yield monitor
