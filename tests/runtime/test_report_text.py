from streamblocks.testing import ArraySink
from tests.probes import Counter, chain


class Offsets(ArraySink):
    def summary(self):
        return {"carrier_offset": 0.952, "carrier_offset_hz": 14280.0, "tone_hz": 50.0}


def test_a_figure_in_two_units_is_named_once(run_graph):
    report = run_graph(chain(Counter(1), Offsets()), "inline")
    assert "carrier offset 0.952 (14280.0 Hz), tone 50.0 Hz" in str(report)
