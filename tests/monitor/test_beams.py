import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import Frame
from streamblocks.monitor.beams import FLOOR_DB, MAX_COLUMNS, beam_levels
from streamblocks.phy import AntennaArray
from tests.phy.arrays import KINDS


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


@pytest.mark.parametrize(("rows", "columns"), [(5, 8), (128, 70)])
def test_a_wave_lights_the_cell_of_a_panels_map_where_the_axes_give_its_direction(rows, columns):
    up, across = 1 / (rows * 0.7), -2 / (columns * 0.5)
    wave = np.exp(2j * np.pi * np.add.outer(0.7 * up * np.arange(rows), 0.5 * across * np.arange(columns)))
    truth = np.stack([wave, 2j * wave])
    estimate = np.fft.fft2(truth / 2, norm="ortho")
    facts = {"array": AntennaArray.parse(f"2px{rows}x{columns}", (0.7, 0.5))}
    frames = Frame("beamspace_channel", 0, estimate.reshape(1, -1)), Frame("channel", 0, truth.reshape(1, -1))
    drawn = beam_levels(*frames, facts)["map"]
    (lit,) = np.argwhere(np.array(drawn["truth"]) > FLOOR_DB)
    assert np.array(drawn["estimate"])[tuple(lit)] == -6
    for axis, cell, cells, cosine in zip("yx", lit, np.shape(drawn["truth"]), (up, across), strict=True):
        edges = np.linspace(drawn[axis]["start"], drawn[axis]["end"], cells + 1)
        assert edges[cell] < cosine < edges[cell + 1]
    assert (drawn["y"]["label"], drawn["x"]["label"]) == ("sin elevation", "sin azimuth cos elevation")


@pytest.mark.parametrize(
    ("array", "beams", "words"),
    [
        (KINDS["cloud"][0], 13, "not by angle; gains divided out"),
        (AntennaArray.parse("unknown"), 13, "not directions"),
        (AntennaArray.parse("4x4"), 13, "not directions"),  # a block has changed the size
    ],
)
def test_other_arrays_say_what_their_beams_are_and_the_error_is_the_antennas(array, beams, words):
    truth = np.ones((1, beams))
    levels = beam_levels(
        Frame("channel", 0, truth - np.eye(1, beams)), Frame("channel", 0, truth), {"array": array}
    )
    assert words in levels["basis"]
    assert (levels["map"], levels["beams"], levels["error"]) == (None, beams, pytest.approx(1 / beams))
