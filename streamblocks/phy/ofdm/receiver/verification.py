"""The verification stage of acquisition: the next bursts must bear a hypothesis out.

A tracker runs over the searched samples, and its bursts' log-likelihoods are added up. If they pass, it is
rewound with its loops settled, so that the first bursts are received as well as the later ones.
"""

import numpy as np

from streamblocks.phy.ofdm.receiver.sample_buffer import SampleBuffer
from streamblocks.phy.ofdm.receiver.tracker import DETECTION_THRESHOLD, BurstTracker, Hypothesis

FLYWHEEL_BURSTS = 8  # bursts missed in a row; a TDD frame has up to six without pilots
MAX_PHASE_ERROR = 0.5  # radians across a burst, which leave an error of -17 dB

_BURSTS = 6  # in which the loops settle
_LOCK_THRESHOLD = 2 * DETECTION_THRESHOLD  # a search picks the best of very many hypotheses
_LEAST_SHARE = 0.3  # of the bursts; an accident that repeats with the grid shows in fewer


def verified_tracker(
    hypothesis: Hypothesis,
    buffer: SampleBuffer,
    antennas: np.ndarray,
    searched: range,
    earliest: float,
    fewest: int,
) -> BurstTracker | None:
    """A tracker at sample `earliest` or later; None unless the `fewest` bursts bear the hypothesis out."""
    start = float(searched.start)
    while True:
        tracker = BurstTracker(hypothesis, buffer, antennas)
        tracker.go_back(start)
        times, broken_at = _run(tracker, searched.stop, _LOCK_THRESHOLD * hypothesis.is_faint)
        if not tracker.agrees_with_prefix_timing:
            return None
        if (
            len(times) >= fewest
            and tracker.evidence > _LOCK_THRESHOLD
            and _are_dense(times, hypothesis.plan.gap)
        ):
            tracker.go_back(times[1] if tracker.has_bad_first_burst and len(times) > 1 else earliest)
            return tracker
        if broken_at is None or broken_at < start + hypothesis.plan.gap / 2:
            return None
        start = earliest = broken_at  # what came before was the end of something else


def _run(tracker: BurstTracker, end: int, evidence: float) -> tuple[list[float], float | None]:
    """The times of the bursts that it takes, and where their run breaks off if it does.

    It goes on for this much `evidence`. Without other grounds, a long run would also pass a weak alias.
    """
    times, deviation, plan = list[float](), 0.0, tracker.plan
    while tracker.end <= end + plan.prefix and (
        len(times) < _BURSTS or deviation > MAX_PHASE_ERROR / 4 or tracker.evidence < evidence
    ):
        start = tracker.start
        if found := tracker.take():
            times.append(found.time)
            deviation = found.phase_error
            tracker.steady_from = (
                min(tracker.steady_from, found.time) if deviation < MAX_PHASE_ERROR else np.inf
            )
        elif times and (tracker.has_lost_lock or start - times[-1] > FLYWHEEL_BURSTS * plan.gap):
            return times, start
        if not tracker.agrees_with_prefix_timing:
            break
    return times, None


def _are_dense(times: list[float], gap: int) -> bool:
    return len(times) - 1 >= _LEAST_SHARE * (times[-1] - times[0]) / gap
