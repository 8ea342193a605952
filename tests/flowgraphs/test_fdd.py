import json

import numpy as np
import pytest

from streamblocks import Flowgraph, Frame, feedback
from streamblocks.blocks import (
    CdlChannelSource,
    FeedbackDecoder,
    FeedbackEncoder,
    FeedbackLink,
    FrameRecorder,
    FrameReplay,
)
from streamblocks.cli.main import main
from streamblocks.testing import ArraySink
from tests.commands import streamblocks
from tests.feedback.reports import noise

SCORES = ("sum_rate", "sgcs", "feedback_bits", "nmse_db")


@pytest.fixture
def fdd(capsys):
    def run(*arguments):
        assert main(["run", "fdd", "--method", "ls", *map(str, arguments), "--inline", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_processes_give_what_one_thread_gives(fdd):
    setting = "--method", "ls", "--users", 3, "--bursts", 12, "--feedback-loss", 0.3, "--feedback-delay", 2
    inline = fdd(*setting)
    apart = json.loads(streamblocks("run", "fdd", *setting, "--processes", 2, "--rate", 200, "--json").stdout)
    assert (apart["processes"], apart["bursts"], apart["dropped"]) == (3, 12, 0)
    assert apart["blocks"]["user0 link"]["summary"]["lost"] > 0
    assert [apart[key] for key in SCORES] == pytest.approx([inline[key] for key in SCORES], rel=1e-6)


@pytest.mark.parametrize(
    ("codec", "rate"), [("ideal", 28.3), ("type1", 18.1), ("etype2", 23.0), ("adaptive", 25.8)]
)
def test_walking_users_get_the_rates_of_an_independent_simulation(fdd, outside_data, codec, rate):
    file = "--channels", outside_data / "moving_uma.npz", "--variable", "walking", "--array", "2px8x2"
    assert fdd(*file, "--feedback", codec, "--pilot-snr-db", 60)["sum_rate"] == pytest.approx(rate, rel=0.05)


def test_prediction_makes_up_for_the_delay(fdd, outside_data):
    file = "--channels", outside_data / "moving_uma.npz", "--variable", "driving", "--array", "2px8x2"
    setting = *file, "--feedback", "ideal", "--pilot-snr-db", 30, "--bursts", 25
    assert fdd(*setting, "--method", "auto:predict=1")["sum_rate"] > 1.3 * fdd(*setting)["sum_rate"]


def test_a_file_keeps_its_scale_and_a_weak_user_has_a_low_snr(fdd, tmp_path):
    H = np.zeros((20, 3, 1, 16))
    H[:, 0, 0, :8], H[:, 1, 0, 8:] = 1, 0.1
    np.save(tmp_path / "flat.npy", H)
    setting = "--channels", tmp_path / "flat.npy", "--users", 2, "--feedback", "ideal"
    report = fdd(*setting, "--pilot-snr-db", 70)
    summary = report["blocks"]["SumRateEvaluator"]["summary"]
    assert report["sum_rate"] == pytest.approx(np.log2(1 + 50 * 8) + np.log2(1 + 50 * 0.08), abs=0.01)
    assert summary["user1_sinr_db"] == pytest.approx(10 * np.log10(4), abs=0.01)
    assert summary["precoded_bursts"] == 19
    assert report["nmse_db"] == pytest.approx(10 * np.log10(1e-7 * (2 + 200) / 2), abs=0.5)


def test_the_precoder_meets_the_channel_that_comes_after_the_delay(fdd, tmp_path):
    np.save(tmp_path / "turns.npy", np.tile(np.eye(4)[:2].reshape(2, 1, 1, 4), (4, 1, 1, 1)))
    setting = "--channels", tmp_path / "turns.npy", "--users", 1, "--feedback", "ideal", "--snr-db", 60
    assert [round(fdd(*setting, "--feedback-delay", delay)["sgcs"]) for delay in range(4)] == [1, 0, 1, 0]


def test_fewer_pilots_can_be_asked_for(fdd):
    report = fdd("--bursts", 2, "--users", 1, "--band", 4, "--pilot-length", 64)
    assert report["blocks"]["user0 pilots"]["setting"].startswith("gaussian pilots, L = 64")


def test_the_link_moves_bits_and_not_frames():
    link = FeedbackLink(delay=2)
    given = [link.process(Frame("report", seq, np.ones(seq + 1, np.uint8))) for seq in (0, 1, 2, 4, 5, 6)]
    assert [(frame.seq, frame.data.size) for frame in given] == [
        (0, 0),
        (1, 0),
        (2, 1),
        (4, 3),
        (5, 0),
        (6, 5),
    ]


def test_recorded_reports_decode_later_and_the_budget_is_live(tmp_path):
    source, codec = CdlChannelSource(count=8, seed=0, antennas=16, speed=3), ("adaptive:bits=40", "16")
    encoder, live, later = FeedbackEncoder(*codec), ArraySink(), ArraySink()
    link, graph = FeedbackLink(1, 0.2, seed=1), Flowgraph()
    graph.connect(source, encoder, link, FeedbackDecoder(*codec), live)
    graph.connect(link, FrameRecorder(tmp_path / "reports.frames"))
    graph.set(bits=90)
    graph.run("inline")
    assert all(60 < frame.metrics["feedback_bits"] <= 90 for frame in live.frames)
    graph = Flowgraph()
    graph.connect(FrameReplay(tmp_path / "reports.frames"), FeedbackDecoder(*codec), later)
    graph.run("inline")
    assert not later.data[0].any() and (later.data == live.data).all()
    assert feedback.sgcs(next(source.generate()).data[-1], later.data[-1]) > 0.9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--feedback type1 --array 8x4", "needs a panel of TS 38.214"),
        ("--subbands 5", "5 subbands do not divide a band of 48"),
        ("--feedback adaptive:bits=8", "8 bits cannot name even one beam"),
        ("--layers 2", "2 layers need as many receive antennas"),
        ("--users 5 --antennas 4 --precoder zf", "cannot separate 5 streams with 4 antennas"),
        ("--feedback-loss 2", "the feedback loss must be at most 1"),
        ("--paths 5", "cdl-c does not go with"),
        ("--channels users.npy", "has 2 users, not 4"),
        ("--channels users.npy --users 2 --array 2px8x2", "has Nt = 8, not 32"),
        ("--channels users.npy --users 2 --speed 3", "--speed is for simulated channels"),
        ("--channels one.npy", "must be (bursts, users, Nr, Nt, band)"),
    ],
)
def test_bad_input_gets_one_line(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("users.npy", noise(0, 3, 2, 1, 8, 4))
    np.save("one.npy", noise(0, 3, 8, 4))
    assert main(["run", "fdd", "--method", "ls", "--inline", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("flowgraph", ["downlink", "compare"])
def test_cdl_serves_the_other_flowgraphs(flowgraph, capsys):
    setting = (
        "--channel-model cdl-d --speed 30 --antennas 16 --pilot-type orthonormal --method ls --bursts 20"
    )
    assert main(["run", flowgraph, *setting.split(), "--inline", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["blocks"]["CdlChannelSource"]["setting"].startswith("CDL-D")
    assert report["nmse_db"] == pytest.approx(-30, abs=1)
