import math
import socket
import threading
import time

import numpy as np
import pytest

from streamblocks import Block, Idle, Source
from streamblocks.blocks import Awgn, RateEvaluator
from streamblocks.monitor.taps import MAX_SAMPLE_BYTES
from tests.monitor.graphs import PATIENCE, Compare, Discard, Knobs, Page, Repeat, chain, change, link, shown
from tests.probes import Counter, StuckAt


def sampled(reading):
    return reading["channels"] and all(channel["burst"] for channel in reading["channels"])


def nmse_near(decibels):
    def near(reading):
        values = [channel["nmse_db"] for channel in reading["channels"]]
        return sampled(reading) and values == pytest.approx([decibels] * len(values), abs=0.5)

    return near


def by_name(reading):
    return {block["name"]: block for block in reading["blocks"]}


def test_recent_figures_follow_the_snr_and_match_closed_forms(monitor):
    with Page(monitor) as page:
        with shown(monitor, link("first", "second", rx_antennas=2, replicas=2), "threads") as run:
            page.until(lambda reading: "run" in reading)
            reading = page.until(nmse_near(-30))
            assert [(each["name"], each["burst"]["shape"]) for each in reading["channels"]] == [
                ("first", [2, 32]),
                ("second", [2, 32]),
            ]
            assert by_name(reading)["first"]["replicas"] == 2
            (snr,) = (control for control in reading["controls"] if control["parameter"] == "snr_db")
            assert snr["blocks"] == ["Awgn", "RateEvaluator", "RateEvaluator_2"]
            assert change(monitor, "Awgn", "snr_db", 10)[0] == 200
            page.until(nmse_near(-10))
            assert change(monitor, "Awgn", "snr_db", 20)[0] == 200
            efficiency = pytest.approx(0.5 * math.log2(101 / 2), abs=0.05)
            page.until(lambda r: nmse_near(-20)(r) and r["channels"][1]["spectral_efficiency"] == efficiency)
        ended = page.until(lambda reading: reading["state"] == "ended")
    counts = run.counts()["RateEvaluator"]
    assert ended["bursts"] == counts.frames
    assert ended["channels"][0]["nmse_db"] == pytest.approx(counts.summary["nmse_db"])


def test_a_stuck_block_is_named(monitor):
    with shown(monitor, chain(Counter(), StuckAt(3), Discard()), "processes") as run, Page(monitor) as page:
        reading = page.until(lambda reading: reading["state"] == "stuck")
        run.abort()
    assert reading["bottleneck"] == "StuckAt"
    assert reading["detail"].startswith("StuckAt is stuck")


def test_an_estimate_without_truth_is_found_once(monitor):
    with shown(monitor, link(scored=False)), Page(monitor) as page:
        (channel,) = page.until(sampled)["channels"]
    assert (channel["name"], channel["estimated"], channel["scored"]) == ("ls", True, False)
    assert channel["nmse_db"] is channel["burst"]["truth"] is None


def test_a_users_own_blocks_need_not_declare_kinds(monitor):
    class Guess(Block):
        def process(self, frame):
            return frame.replace(
                kind="channel",
                data=0.9 * np.fft.ifft([0, 1, 0, 0], norm="ortho"),
                metrics={"predicted_nmse": 0.1},
            )

    source, compare = Repeat([0, 1, 0, 0], "beamspace_channel"), Compare()
    graph = chain(Repeat(tags={"site": "roof"}), Guess(), compare.port("estimate"))
    graph.connect(source, compare.port("truth"))
    with shown(monitor, graph), Page(monitor) as page:
        (channel,) = page.until(sampled)["channels"]
    assert channel["name"] == "Guess"
    assert (channel["nmse_db"], channel["predicted_nmse_db"]) == pytest.approx((-20, -10))
    assert channel["burst"]["estimate"] == [-60, -0.9, -60, -60]
    assert channel["burst"]["tags"] == [["site", "roof"]]


def test_the_slow_block_is_the_bottleneck_and_its_drops_show(monitor):
    class Slow(Block):
        def process(self, frame):
            time.sleep(0.02)  # its work, not a wait
            return frame

    source, slow = Repeat(rate=500), Slow()
    graph = chain(slow, Discard())
    graph.connect(source, slow, lossy=True)
    with shown(monitor, graph, "threads"), Page(monitor) as page:
        reading = page.until(lambda r: r["dropped"] and (by_name(r)["Slow"]["busy"] or 0) > 0.5)
    assert (reading["bottleneck"], reading["channels"]) == ("Slow", [])
    assert by_name(reading)["Slow"]["dropped"] == reading["dropped"]
    assert by_name(reading)["Slow"]["p50_us"] > 19_000
    assert [edge["lossy"] for edge in reading["edges"]] == [True, False]


def test_frames_are_tapped_only_while_a_page_is_open(monitor):
    with shown(monitor, chain(Repeat(kind="channel"), Knobs(), Discard())) as run:
        orders, rested, watch = [], threading.Event(), run.watch

        def note(blocks):
            orders.append(blocks)
            watch(blocks)
            if not blocks:
                rested.set()

        run.watch = note
        assert not run.samples
        with Page(monitor) as page:
            page.until(sampled)
        assert rested.wait(PATIENCE)
    assert orders == [["Discard", "Knobs"], ["Knobs"], []]


def test_frames_that_are_too_large_are_left_alone(monitor):
    source = Repeat(np.zeros(MAX_SAMPLE_BYTES + 1, np.int8), "channel", rate=10)
    with shown(monitor, chain(source, Discard())), Page(monitor) as page:
        reading = page.until(lambda reading: any(channel["too_large"] for channel in reading["channels"]))
    assert reading["channels"][0]["burst"] is None


def test_a_page_that_never_reads_holds_up_neither_the_graph_nor_other_pages(monitor):
    knobs = Knobs()
    knobs.name = "x" * 500_000  # so that a few readings fill the socket's buffers
    with shown(monitor, chain(Repeat(), knobs, Discard())), socket.socket() as stuck, Page(monitor) as page:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", monitor.port))
        stuck.sendall(b"GET /readings HTTP/1.0\r\nHost: localhost\r\n\r\n")
        bursts = [page.until(bool)["bursts"] for _ in range(4)]
        page.until(lambda reading: reading["bursts"] > bursts[-1])


def test_a_silent_source_is_idle_and_not_running(monitor, monkeypatch):
    class Silent(Source):
        def generate(self):
            while True:
                yield Idle(seconds=0.05)

    monkeypatch.setattr("streamblocks.monitor.window._IDLE_SECONDS", 0.1)
    with shown(monitor, chain(Silent(), Discard())), Page(monitor) as page:
        reading = page.until(lambda reading: reading["state"] == "idle")
    assert by_name(reading)["Discard"]["rate"] == 0


def test_controls_keep_their_types_and_a_bad_value_changes_nothing(monitor):
    source, knobs = Repeat(), Knobs()
    with shown(monitor, chain(source, knobs, Awgn(snr_db=3), Discard())), Page(monitor) as page:
        types = [control["type"] for control in page.until(bool)["controls"]]
        assert types == ["number", "number", "switch", "text", "json", "fixed", "switch", "number"]
        for block, parameter, value, cause in [
            ("Knobs", "gain", "loud", "must be a number"),
            ("Knobs", "gain", None, "must be a number"),
            ("Knobs", "gain", 10**400, "too large"),
            ("Knobs", "on", 1, "must be true or false"),
            ("Knobs", "matrix", 1, "no control"),
            ("Knobs", "name", "x", "no control"),
            ("Nobody", "gain", 1, "no control"),
            ("Repeat", "rate", 0, "must be above 0"),
            ("Awgn", "snr_db", 1000, "must be at most"),
        ]:
            status, answer = change(monitor, block, parameter, value)
            assert status == 400
            assert cause in answer
        assert (source.rate, vars(knobs).keys() & set(knobs.live)) == (200, set())
        for setting in [("Knobs", "gain", 2), ("Knobs", "taps", [3]), ("Repeat", "rate", None)]:
            assert change(monitor, *setting)[0] == 200
        reading = page.until(lambda reading: reading["controls"][0]["value"] is None)
    assert (repr(knobs.gain), knobs.taps) == ("2.0", [3])
    assert reading["controls"][4]["value"] == [3]
    assert change(monitor, "Knobs", "gain", 3) == (400, "the flowgraph is not running")


def test_an_evaluator_with_an_snr_of_its_own_has_its_own_control(monitor):
    source, evaluator = Repeat([[1, 1]], "channel"), RateEvaluator(5, 1)
    graph = chain(source, Awgn(snr_db=30), evaluator.port("estimate"))
    graph.connect(source, evaluator.port("truth"))
    with shown(monitor, graph), Page(monitor) as page:
        controls = page.until(bool)["controls"]
    assert [control["blocks"] for control in controls] == [["Repeat"], ["Awgn"], ["RateEvaluator"]]


def test_nan_in_a_frame_is_not_sent_as_nan(monitor):
    source, compare = Repeat([np.nan, 1], "channel", metrics={"predicted_nmse": np.inf}), Compare()
    graph = chain(source, compare.port("estimate"))
    graph.connect(source, compare.port("truth"))
    with shown(monitor, graph), Page(monitor) as page:
        (channel,) = page.until(sampled)["channels"]
    assert channel["nmse_db"] is channel["predicted_nmse_db"] is None


def test_opening_the_page_does_not_fail_a_graph_whose_tags_never_leave_their_process(monitor):
    graph = chain(Repeat(kind="channel", tags={"handle": object()}), Discard())
    with shown(monitor, graph) as run, Page(monitor) as page:
        page.until(lambda reading: reading["state"] == "failed" or sampled(reading))
    assert run.error is None


def test_a_live_property_that_raises_is_shown_and_harms_nothing(monitor):
    class Odd(Knobs):
        live = ("gain", "loss")
        loss = property(lambda self: 1 / self.gain)

    with shown(monitor, chain(Repeat(), Odd(), Discard())), Page(monitor) as page:
        change(monitor, "Odd", "gain", 0)
        assert "ZeroDivisionError" in page.until(lambda reading: reading["state"] == "unreadable")["detail"]
        change(monitor, "Odd", "gain", 1)
        page.until(lambda reading: reading["state"] == "running")
