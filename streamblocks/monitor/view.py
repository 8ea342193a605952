"""One run as the page shows it."""

from __future__ import annotations

import time
import uuid
from collections import deque
from itertools import islice
from typing import Any

from streamblocks.block import Block
from streamblocks.blocks.estimator import Estimator
from streamblocks.blocks.feedback import SumRateEvaluator
from streamblocks.blocks.ofdm import OfdmEstimator
from streamblocks.blocks.rate_evaluator import RateEvaluator
from streamblocks.blocks.receiver.synchroniser import StreamSynchroniser
from streamblocks.frame import Frame
from streamblocks.monitor.beams import beam_levels
from streamblocks.monitor.controls import Controls
from streamblocks.monitor.plain import pairs, text
from streamblocks.monitor.taps import Tap, Taps
from streamblocks.monitor.window import Activity, Window
from streamblocks.phy.metrics import to_db
from streamblocks.runtime.planning.plan import Edge
from streamblocks.runtime.reporting.report import BlockReport, build_report, last_block
from streamblocks.runtime.supervision.supervisor import Supervisor

_MOST_WARNINGS = 8
_OF_THE_STREAM = ("cell", "subcarrier_spacing_hz", "unused_dc", "sample_rate_hz", "centre_frequency_hz")
_RECENT_SAMPLES = 5  # about a second of them
_LEAST_BOTTLENECK = 0.5  # the busy share below which a block holds nothing back

_BUSIER_BY = 1.1
"""How much busier a block must be to take the bottleneck mark, which would flicker between equals."""


class View:
    """Figures are recent while the graph runs, and the whole run's once it is over."""

    def __init__(self, run: Supervisor) -> None:
        self.controls = Controls(run)
        self._run, self._id = run, uuid.uuid4().hex
        self._taps = Taps(run)
        self._windows: dict[str, Window] = {}
        self._bottleneck: str | None = None
        self._snrs: deque[float] = deque(maxlen=_RECENT_SAMPLES)

    def pause(self) -> None:
        """Nobody looks any more."""
        self._taps.pause()
        self._windows = {}

    def read(self) -> dict[str, Any]:
        run, now = self._run, time.monotonic()
        over = run.over.is_set()
        report, end = build_report(run), last_block(run.plan, run.counts())
        self._update_windows(now)
        activity = {
            name: window.whole(report.seconds) if over else window.recent(now)
            for name, window in self._windows.items()
        }
        taps = self._taps.find()
        self._taps.follow(taps)
        state, detail = self._state(over, self._windows[end].is_idle(now))
        link = _link(run.plan.blocks, report.blocks)
        if link and taps and not over:
            link |= self._recent_snr(taps[0])
        return {
            "run": self._id,
            "time": now,
            "state": state,
            "detail": detail,
            "mode": run.mode,
            "processes": report.processes,
            "bursts": report.bursts,
            "dropped": report.dropped,
            "late": report.late,
            "deadline": report.deadline,
            "end": end,
            "bottleneck": report.bottleneck if report.stuck else self._busiest(activity),
            "blocks": [_block(name, block, activity[name]) for name, block in report.blocks.items()],
            "edges": list(map(self._edge, run.plan.edges)),
            "channels": [self._channel(tap, activity) for tap in taps],
            "link": link,
            "loop": _loop(run.plan.blocks, activity),
            "warnings": _warnings(report.blocks),
            "controls": self.controls.read(),
        }

    def _update_windows(self, now: float) -> None:
        run = self._run
        for name, block in run.plan.blocks.items():
            if name not in self._windows:
                self._windows[name] = Window(run.plan.placement_of(name).replicas, _running_means(block))
            if run.flowing.is_set():
                reported = [worker.counts for worker in run.pool.workers]
                self._windows[name].update([counts[name] for counts in reported if name in counts], now)

    def _state(self, over: bool, idle: bool) -> tuple[str, str]:
        run = self._run
        if run.error:
            return "failed", text(run.error)
        if over and run.stalled:
            return "failed", text(f"{run.stalled} stalled, so the frames that were still in flight are lost.")
        if over:
            return "ended", "Interrupted." if run.interrupted else ""
        if not run.flowing.is_set():
            return "starting", ""
        if stuck := run.stuck():
            return "stuck", text(f"{stuck} is stuck: it has not come back from a call.")
        return "stopping" if run.interrupted else "idle" if idle else "running", ""

    def _busiest(self, activity: dict[str, Activity]) -> str | None:
        busy = {
            name: each.busy for name, each in activity.items() if each.busy and each.busy >= _LEAST_BOTTLENECK
        }
        if self._bottleneck in busy:
            busy[self._bottleneck] *= _BUSIER_BY
        self._bottleneck = max(busy, key=busy.__getitem__, default=None)
        return self._bottleneck

    def _recent_snr(self, tap: Tap) -> dict[str, float]:
        """A synchroniser's own is that of the whole run."""
        (frame,) = self._taps.frames(tap.edge)
        if frame is None or "snr_db" not in frame.metrics or self._taps.is_too_large(tap):
            return {}
        self._snrs.append(10 ** (frame.metrics["snr_db"] / 10))
        return {"snr_db": to_db(sum(self._snrs) / len(self._snrs))}

    def _edge(self, edge: Edge) -> dict[str, Any]:
        (frame,) = self._taps.frames(edge)
        carries = f"{frame.kind} {frame.data.shape}" if frame else edge.carries
        label = text(f"{edge.producer}.{edge.output} → {edge.consumer}.{edge.input}: {carries}")
        return {"from": edge.producer, "to": edge.consumer, "lossy": edge.lossy, "label": label}

    def _channel(self, tap: Tap, activity: dict[str, Activity]) -> dict[str, Any]:
        """Means over every burst where blocks keep them, and otherwise the figures of the sampled burst."""
        estimate, truth = self._taps.frames(tap.edge, tap.truth)
        too_large = self._taps.is_too_large(tap)
        burst: dict[str, Any] | None = None
        error = predicted = None
        if estimate and not too_large:
            metrics = {name: value for name, value in estimate.metrics.items() if name not in _OF_THE_STREAM}
            notes = {"metrics": pairs(metrics), "tags": pairs(estimate.tags)}
            burst = beam_levels(estimate, truth, _facts(tap, estimate)) | notes | {"seq": text(estimate.seq)}
        blocks = self._run.plan.blocks
        scores = activity[tap.edge.consumer].means if tap.truth else {}
        if isinstance(blocks[tap.edge.consumer], RateEvaluator):
            error = scores.get("nmse_db")
        elif burst:
            error = burst["error"]
        if isinstance(blocks[tap.origin], Estimator | OfdmEstimator):
            predicted = activity[tap.origin].means.get("predicted_nmse_db")
        elif estimate and burst:
            predicted = estimate.metrics.get("predicted_nmse")
        return {
            "name": tap.origin,
            "at": tap.edge.consumer,
            "estimated": self._taps.is_estimate(tap),
            "scored": tap.truth is not None,
            "too_large": too_large,
            "burst": burst,
            "nmse_db": _decibels(error),
            "predicted_nmse_db": _decibels(predicted),
            "spectral_efficiency": scores.get("spectral_efficiency"),
        }


def _facts(tap: Tap, estimate: Frame) -> dict[str, Any]:
    """Those of both edges. The one that is in beamspace already has the last word on the basis."""
    own, truths = tap.edge.carries.facts, tap.truth.carries.facts if tap.truth else {}
    return {**own, **truths} if estimate.kind == "channel" else {**truths, **own}


def _running_means(block: Block) -> tuple[str, ...]:
    """Nothing says that the summary of a user's block is a mean, whatever its keys are called."""
    if isinstance(block, RateEvaluator):
        return "nmse_db", "spectral_efficiency"
    if isinstance(block, SumRateEvaluator):
        return *block.headlines, *block.sinr_keys
    return ("predicted_nmse_db",) if isinstance(block, Estimator | OfdmEstimator) else ()


def _decibels(ratio: float | None) -> float | None:
    """A difference of two large totals can round to zero or below, which says nothing."""
    return to_db(ratio) if ratio is not None and ratio > 0 else None


def _link(blocks: dict[str, Block], reports: dict[str, BlockReport]) -> dict[str, Any]:
    """The link report of the first synchroniser; empty until it has found a burst."""
    for name, block in blocks.items():
        if isinstance(block, StreamSynchroniser):
            summary = reports[name].summary
            return {
                key: summary[key]
                for key in block.headlines
                if isinstance(summary.get(key), float | int | str)
            }
    return {}


def _loop(blocks: dict[str, Block], activity: dict[str, Activity]) -> dict[str, Any] | None:
    """The figures of the first evaluator of a feedback loop, if there is one."""
    for name, block in blocks.items():
        if isinstance(block, SumRateEvaluator):
            means = activity[name].means
            in_db = {key: _decibels(means.get(key)) for key in ("nmse_db", *block.sinr_keys)}
            return means | in_db | {"sinr_db": [in_db[key] for key in block.sinr_keys]}
    return None


def _warnings(reports: dict[str, BlockReport]) -> list[str]:
    lists = {name: report.summary.get("warnings") for name, report in reports.items()}
    named = (f"{name}: {each}" for name, listed in lists.items() if type(listed) is list for each in listed)
    return list(map(text, islice(named, _MOST_WARNINGS)))


def _block(name: str, report: BlockReport, activity: Activity) -> dict[str, Any]:
    figures = {key: value for key, value in vars(activity).items() if key != "means"}
    unmatched = {"unmatched": report.unmatched} if report.unmatched else {}
    # Warnings have a place of their own on the page.
    summary = {
        key: value for key, value in report.summary.items() if not (key == "warnings" and type(value) is list)
    }
    return figures | {
        "name": name,
        "replicas": report.replicas,
        "dropped": report.dropped,
        "setting": text(report.setting),
        "summary": pairs(summary | unmatched),
    }
