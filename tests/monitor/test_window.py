import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks.monitor.window import Activity, Window
from streamblocks.runtime.execution.counters import Counts


def totals(frames, seconds, **more):
    return Counts(frames=frames, calls=frames, last_ns=int(seconds * 1e9), **more)


def test_rate_busy_share_queue_and_latency_are_those_of_the_last_second():
    window, frames, busy, queued, ages = Window(replicas=1), 0, 0, 0, []
    for tick in range(1, 21):
        new, share, waiting, age = (10, 0.1, 1, 1e6) if tick <= 10 else (40, 0.5, 3, 8e6)
        frames, busy, queued = frames + new, busy + int(share * 0.2e9), queued + new * waiting
        ages += [age] * new
        counts = totals(frames, tick / 5, busy_ns=busy, queued=queued)
        counts.latencies.add(np.array(ages))
        window.update([counts], tick / 5)
    recent = window.recent(4.0)
    assert (recent.rate, recent.busy, recent.queue) == pytest.approx((200, 0.5, 3))
    assert recent.p50_us == pytest.approx(8000, rel=0.02)
    assert window.whole(4.0).rate == 125


def test_rare_frames_have_a_rate_until_they_stop():
    window = Window(replicas=1)
    window.update([totals(1, 0)], 0)
    assert window.recent(0) == Activity()
    window.update([totals(2, 10)], 10)
    assert window.recent(19).rate == pytest.approx(0.1)
    assert window.recent(41) == Activity(rate=0.0)


@given(st.lists(st.lists(st.floats(1e-6, 10), min_size=2, max_size=8), min_size=1, max_size=4))
def test_a_recent_mean_in_decibels_is_the_linear_mean_of_the_new_frames_of_all_replicas(errors):
    window = Window(len(errors), ["nmse_db"])
    for second, seen in enumerate([[each[:1] for each in errors], errors]):
        summaries = [{"nmse_db": float(10 * np.log10(np.mean(each)))} for each in seen]
        window.update([totals(len(e), second, summary=s) for e, s in zip(seen, summaries, strict=True)], 0)
    expected = np.concatenate([each[1:] for each in errors]).mean()
    assert window.recent(0).means["nmse_db"] == pytest.approx(expected)
