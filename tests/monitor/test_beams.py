import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import Frame
from streamblocks.monitor.beams import FLOOR_DB, MAX_COLUMNS, beam_levels


@given(st.integers(1, 2000), st.integers(1, 3), st.sampled_from([1e-25, 1, 1e25]), st.data())
def test_a_plane_wave_lights_its_own_beam_at_any_size_and_scale(antennas, rx_antennas, scale, data):
    beam = data.draw(st.integers(0, antennas - 1))
    wave = np.exp(2j * np.pi * beam * np.arange(antennas) / antennas)
    truth = (scale * np.tile(wave, (rx_antennas, 1))).astype(np.complex64)
    levels = beam_levels(Frame("channel", 0, truth / 2), Frame("channel", 0, truth))
    assert len(levels["truth"]) <= MAX_COLUMNS
    column = beam // levels["step"]
    assert (levels["truth"].pop(column), levels["estimate"].pop(column)) == (0, -6)
    assert set(levels["truth"] + levels["estimate"]) <= {FLOOR_DB}
    assert levels["error"] == pytest.approx(0.25)


def test_a_zero_channel_lies_on_the_floor_and_a_truth_of_another_shape_is_left_out():
    levels = beam_levels(Frame("channel", 0, np.zeros((1, 2))), Frame("channel", 0, np.ones((1, 3))))
    assert (levels["estimate"], levels["truth"]) == ([FLOOR_DB] * 2, None)
