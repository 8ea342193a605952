"""Checksums of what fixed seeds simulate. To store them: python -m tests.released.draws > draws.json"""

import json
import runpy
from argparse import ArgumentParser
from functools import partial
from unittest import mock

import numpy as np

from streamblocks import Flowgraph, blocks, phy
from streamblocks.experiments import Sweep
from streamblocks.experiments.channels import open_channels
from streamblocks.experiments.tasks import plan_tasks
from streamblocks.testing import ArraySink
from tests.released.surface import SHIPPED_FLOWGRAPHS

PANELS = {"array": "2x4x2p", "rx_array": "2"}
BAND = {"band": 12, "delay_spread": 1.5}


def checksum(values):
    """The norm, and the projection on a chirp. Rounding hardly moves them, and any other change does."""
    values = np.ravel(values).astype(complex)
    norm = np.linalg.norm(values)
    projection = np.vdot(np.exp(1j * np.arange(values.size) ** 2), values) / norm
    return [round(float(each), 7) for each in (np.log(norm), projection.real, projection.imag)]


def from_function(function, **settings):
    return [function(np.random.default_rng(3), 5, **settings)]


def from_fading(**settings):
    return [phy.FadingChannel(seed=3, doppler=0.2, **settings).advance(120)]


def from_block(block, **settings):
    return [np.concatenate([batch.data for batch in block(count=300, seed=3, **settings).generate()])]


def from_sweep(model, **settings):
    """The beamspace channels and the received pilots, of more than one chunk."""
    sweep = Sweep(methods="ls", channels=model, snr_db=10, pilot_lengths=24, samples=60, seed=3, **settings)
    drawn = [each for task in plan_tasks(open_channels(sweep)) for each in task.bursts(task.pilots())]
    return np.concatenate([each.H for each in drawn]), np.concatenate([each.received for each in drawn])


def from_downlink(line):
    """The channels and the received pilots."""
    flowgraph = runpy.run_path(str(SHIPPED_FLOWGRAPHS / "downlink.py"))
    flowgraph["options"](parser := ArgumentParser())
    with mock.patch.object(Flowgraph, "connect", autospec=True, side_effect=Flowgraph.connect) as connect:
        flowgraph["build"](parser.parse_args([*line.split(), "--bursts", "9", "--method", "ls"]))
    _, source, transmitter, noise, *_ = connect.call_args_list[0].args
    graph, sinks = Flowgraph(), (ArraySink(), ArraySink())
    graph.connect(source, sinks[0])
    graph.connect(source, transmitter, noise, sinks[1])
    graph.run("inline")
    return [[frame.data for frame in sink.frames] for sink in sinks]


CASES = [
    partial(from_function, phy.saleh_valenzuela),
    partial(from_function, phy.saleh_valenzuela, keep_beams=4, subpaths=5, **PANELS),
    partial(from_function, phy.lens_channel, antennas=32, rx_antennas=2, paths=3),
    partial(from_fading),
    partial(from_fading, **PANELS, **BAND),
    *(
        partial(from_block, block, **settings)
        for block in (blocks.ChannelSource, blocks.FadingChannelSource)
        for settings in ({}, PANELS | {"dtype": "complex128"}, {"antennas": 8, "band": 64}, PANELS | BAND)
    ),
    partial(from_block, blocks.ChannelSource, subpaths=4, spread_deg=2, keep_beams=None),
    partial(from_block, blocks.ChannelSource, subpaths=4, **PANELS, **BAND),
    partial(from_sweep, "lens", antennas=16, rx_antennas=2),
    *(
        partial(from_sweep, model, **settings)
        for model in ("sparse", "paths", "clusters", "fading", "rayleigh")
        for settings in ({"antennas": 24}, PANELS | {"keep_beams": 4, "pilot_cycle": 3})
    ),
    *(
        partial(from_sweep, model, **settings)
        for model in ("paths", "clusters", "fading")
        for settings in ({"antennas": 4, "band": 24}, PANELS | BAND)
    ),
    *(
        partial(from_downlink, f"{model} {link}".strip())
        for model in ("", "--subpaths 4 --keep-beams 0 --double", "--doppler 0.1 --seed 7")
        for link in (
            "",
            "--array 2x4x2p --rx-array 2 --pilot-cycle 2 --pilot-length 16",
            "--antennas 4 --band 32",
        )
    ),
]


def name_of(case):
    words = [getattr(each, "__name__", each) for each in (case.func, *case.args)]
    return " ".join([*words, *(f"{key}={value}" for key, value in case.keywords.items())]).strip()


if __name__ == "__main__":
    rows = (f"  {json.dumps(name_of(case))}: {json.dumps(list(map(checksum, case())))}" for case in CASES)
    print("{\n" + ",\n".join(rows) + "\n}")
