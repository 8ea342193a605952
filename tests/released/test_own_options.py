"""A copied flowgraph may have options of its own, with names that later releases have taken."""

import json
import runpy
from argparse import ArgumentParser
from unittest import mock

import numpy as np
import pytest

from streamblocks import Block, Flowgraph, InputError
from streamblocks.cli.failures import Parser
from streamblocks.cli.main import main
from tests.phy.air.link import gaussian
from tests.released import surface

RELEASED = json.loads((surface.COPIED_FLOWGRAPHS.parent / "695e9eb.json").read_text())["commands"]
LINES = {
    "downlink": "--antennas 32 --keep-beams 3 --pilot-length 16 --bursts 3 --method omp",
    "compare": "--antennas 32 --keep-beams 3 --pilot-length 16 --bursts 3 --methods omp ls",
    "iq_transmitter": "--pilots P.npy --simulate --seed 1 --bursts 3 --out air.cf32",
    "iq_receiver": "--pilots P.npy --input silence.cf32 --method omp --out H.npy",
    "estimator_service": "--pilots P.npy --input ipc://in --output ipc://out --method omp",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("P.npy", gaussian(np.random.default_rng(0), 32, 20))
    np.zeros(2000, np.complex64).tofile("silence.cf32")


def copy_of(name):
    with mock.patch("streamblocks.cli.launch") as launch:
        runpy.run_path(str(surface.FIRST_FLOWGRAPHS / f"{name}.py"), run_name="__main__")
    return launch.call_args.args


def settings(build, args):
    """Of the blocks that `build` connects."""
    with mock.patch.object(Flowgraph, "connect", autospec=True, side_effect=Flowgraph.connect) as connect:
        build(args)
    blocks = [each for call in connect.call_args_list for each in call.args if isinstance(each, Block)]
    assert len(blocks) > 2
    return [(type(block), block.setting(), block.writes) for block in blocks]


@pytest.mark.parametrize("first", [True, False], ids=["before", "after"])
@pytest.mark.parametrize("name", LINES)
def test_every_flag_that_it_did_not_have_may_be_its_own(name, first):
    todays = {
        flag for each in LINES for flag in surface.flowgraph_flags(surface.SHIPPED_FLOWGRAPHS / f"{each}.py")
    }
    own = sorted(todays - RELEASED[f"run {name}"].keys())
    assert {"--array", "--rx-array", "--spacing", "--pilot-cycle", "--save-array"} <= set(own)
    build, options = copy_of(name)
    options(plain := Parser())

    parser = Parser()
    if not first:
        options(parser)
    actions = [parser.add_argument_group("mine").add_argument(flag, type=str.upper) for flag in own]
    if first:
        options(parser)
    args = parser.parse_args([*LINES[name].split(), *(word for flag in own for word in (flag, "mine"))])
    assert settings(build, args) == settings(build, plain.parse_args(LINES[name].split()))
    assert {getattr(args, action.dest) for action in actions} == {"MINE"}


def test_its_own_flag_and_a_later_one_work_side_by_side(capfd, tmp_path):
    source = (surface.FIRST_FLOWGRAPHS / "downlink.py").read_text()
    (tmp_path / "mine.py").write_text(
        source.replace("    launch(build, add_downlink_options)", "")
        + "    def options(parser):\n"
        + "        add_downlink_options(parser)\n"
        + "        parser.add_argument('--spacing', type=int)\n"
        + "    launch(lambda args: build(args) if args.spacing == 15 else None, options)\n"
    )
    line = f"run mine.py {LINES['downlink']} --spacing 15 --array 4x8 --inline --json"
    assert main(line.split()) == 0
    setting = json.loads(capfd.readouterr().out)["blocks"]["ChannelSource"]["setting"]
    assert "array 4x8" in setting and "spacing" not in setting


def test_a_parser_of_its_own_parses_as_it_did():
    _, options = copy_of("downlink")
    options(parser := ArgumentParser())
    parser.add_argument("--array-size", dest="array", type=int)
    args = parser.parse_args(["--spa", "4", "--rx-a", "2", "--array", "7"])
    assert (args.sparsity, args.rx_antennas, args.array) == (4, 2, 7)
    released = {flag[2:].replace("-", "_") for flag in RELEASED["run downlink"]}
    assert vars(args).keys() - released == {"array"}
    assert parser.parse_known_args(["--spacing", "3"])[1] == ["--spacing", "3"]


def test_later_flags_are_in_the_help_and_are_checked():
    _, options = copy_of("downlink")
    options(parser := Parser())
    assert all(flag in parser.format_help() for flag in ("--bursts N", "--array SPEC", "--save-array FILE"))
    for line, cause in (("--pilot-cycle x", "invalid int"), ("--arra 4x4", "unrecognized arguments: --arra")):
        with pytest.raises(InputError, match=cause):
            parser.parse_args(line.split())


def test_a_later_flag_sees_the_options_of_other_groups():
    np.savez("P.npz", P=np.load("P.npy"))
    build, options = copy_of("estimator_service")
    options(parser := Parser())
    line = "--pilots P.npz --input ipc://in --output ipc://out --save-array P.npz"
    with pytest.raises(InputError, match="it is the input"):
        build(parser.parse_args(line.split()))
