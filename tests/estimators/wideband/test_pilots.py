import numpy as np
import pytest

import streamblocks
from streamblocks.errors import InputError
from streamblocks.phy import Pilots
from tests.estimators.wideband.grids import GRIDS, comb, db, errors, hear, normal, taps


@pytest.mark.parametrize(
    ("grid", "width"), [("comb", 60), ("cyclic shifts", 60), ("staggered", 80), ("cover codes", 50)]
)
def test_the_delay_window_is_what_the_grid_tells_apart(grid, width):
    assert GRIDS[grid]().delay_window == pytest.approx((-width / 8, 7 * width / 8))


@pytest.mark.parametrize("step", [2, 3, 4, 6])
def test_a_comb_that_slips_at_an_unused_dc_keeps_its_window(step):
    k = np.arange(0, 1200, step)
    pilots = Pilots(np.ones((1, len(k))), subcarriers=k + (k >= 600), band=1201)
    assert pilots.delay_window.width == pytest.approx(1201 / step)
    H = taps(np.ones((1, 1, 1, 2)), [3.3, 80], 1201)
    for method in ("auto", "lmmse"):
        result = streamblocks.estimate(pilots, hear(pilots, H, 20, np.random.default_rng(0)), method)
        assert db(errors(result.channel, H)) < -25


@pytest.mark.parametrize(
    ("k", "width"), [(np.arange(0, 1020, 6)[:, None] + [0, 1], 170), (np.r_[0:48:4, 900:948:4], 255)]
)
def test_pilots_in_bunches(k, width):
    assert Pilots(np.ones((1, k.size)), subcarriers=k.ravel(), band=1020).delay_window.width == width


@pytest.mark.parametrize("antennas", [1, 8, 32, 200])
def test_random_pilots_leave_the_whole_window(antennas):
    rng = np.random.default_rng(antennas)
    assert Pilots(normal(rng, antennas, 64), subcarriers=np.arange(64)).delay_window.width == 64


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subcarriers": [0, 1, 8], "band": 8}, "subcarrier 8 is outside the band"),
        ({"subcarriers": [0, -5, 2], "band": 8}, "subcarrier -5 is outside"),
        ({"subcarriers": [0, 1], "band": 8}, "a subcarrier for each of the 3 pilots"),
        ({"subcarriers": [0, 1.5, 2]}, "whole numbers"),
        ({"subcarriers": [0, 1, 2], "band": 10**9}, "at most 32768"),
        ({"band": 8}, "need the list of their subcarriers"),
        ({"band": 0}, "at least 1"),
    ],
)
def test_bad_subcarriers_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Pilots(np.ones((1, 3)), **settings)


def test_least_squares_is_numpys_interpolation():
    pilots = comb()
    Y = normal(np.random.default_rng(0), 1, 2, pilots.length)
    H = streamblocks.estimate(pilots, Y, "ls").channel
    expected = np.interp(np.arange(240), pilots.subcarriers, Y[0, 1] / pilots.matrix[0])
    np.testing.assert_allclose(H[0, 1, 0], expected, atol=1e-12)


@pytest.mark.parametrize("grid", GRIDS)
def test_least_squares_parts_the_ports(grid):
    pilots = GRIDS[grid]()
    H = taps(normal(np.random.default_rng(0), 2, 3, pilots.antennas, 2), [0, 0.5], pilots.band)
    assert db(errors(streamblocks.estimate(pilots, hear(pilots, H), "ls").channel, H)) < -35


def test_a_flat_method_refuses_subcarriers():
    for method in ("gpsr", "sd", "scampi", lambda S, R: R):
        with pytest.raises(InputError, match="flat channels only"):
            streamblocks.estimate(comb(), np.ones(60), method)
