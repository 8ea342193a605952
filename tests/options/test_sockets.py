from argparse import ArgumentParser
from itertools import islice

import numpy as np
import pytest

from streamblocks import Frame, InputError
from streamblocks.blocks import FrameSource, GnuRadioMessageSource, GnuRadioSource
from streamblocks.cli.main import main
from streamblocks.options.sockets import (
    add_estimate_output_options,
    add_socket_options,
    estimate_sink,
    radio_sink,
    radio_source,
)
from tests.blocks.network.peers import ANY_PORT, address, feeding, frames_of, started

DATA = np.array([[1 + 2j, 3, 4j], [5, 6, 7]], np.complex64)


def parsed(line, receiving=True):
    parser = ArgumentParser()
    add_socket_options(parser, receiving=receiving)
    add_estimate_output_options(parser)
    return parser.parse_args(line.split())


@pytest.mark.parametrize(
    ("both", "receiver", "endpoints"),
    [
        ("", "--vlen 2", 1),
        ("--pattern pub-sub --filter-key rx --pass-tags", "", 2),
        ("--peer srsran", "", 2),
        ("--peer pdus --gnuradio-version 3.10.1", "--vlen 2", 1),
        ("--peer frames", "", 1),
    ],
)
def test_the_same_options_join_a_transmitter_and_a_receiver(both, receiver, endpoints):
    sink = radio_sink(",".join([ANY_PORT] * endpoints), parsed(both, receiving=False))
    with (
        feeding(sink, [Frame("iq", 0, DATA)]),
        started(radio_source(address(sink), parsed(f"{both} {receiver}"))) as source,
    ):
        frames = list(islice(frames_of(source), 2 if "frames" in both else 1))
    np.testing.assert_array_equal([frame.data for frame in frames], [DATA])
    assert ("req-rep" in sink.setting()) == ("srsran" in both)


@pytest.mark.parametrize(
    ("form", "reader"),
    [
        ("stream", lambda where: GnuRadioSource(where, vlen=3, pass_tags=True, samples=2)),
        ("pdus", lambda where: GnuRadioMessageSource(where, shape=(2, 3), count=1)),
        ("frames", lambda where: FrameSource(where, bind=False)),
    ],
)
def test_estimates_are_sent_in_each_form(form, reader):
    sink = estimate_sink(parsed(f"--send {ANY_PORT} --send-as {form}"))
    with feeding(sink, [Frame("channel", 0, DATA)]), started(reader(address(sink))) as source:
        (frame,) = frames_of(source)
    np.testing.assert_array_equal(frame.data, DATA.T if form == "stream" else DATA)


@pytest.mark.parametrize(
    ("endpoint", "line", "cause"),
    [
        ("ipc://a", "--peer srsran --pass-tags", "are for GNU Radio streams"),
        ("ipc://a,ipc://b", "--peer pdus", "takes one endpoint"),
        ("ipc://a", "--key a.key_secret --allow a.key", "have no CURVE"),
    ],
)
def test_options_that_would_do_nothing_are_refused(endpoint, line, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["keygen", "a"]) == 0
    with pytest.raises(InputError, match=cause):
        radio_source(endpoint, parsed(line))
