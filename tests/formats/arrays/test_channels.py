import numpy as np
import pytest
import scipy.io

from streamblocks.errors import InputError
from streamblocks.formats.arrays import read_channels

CHANNELS = np.arange(5 * 4 * 8).reshape(5, 4, 8) * 1j


def read(tmp_path, array, **options):
    np.save(tmp_path / "H.npy", array)
    return read_channels(tmp_path / "H.npy", **options)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
@pytest.mark.parametrize("rx_antennas", [1, 2, 4])
def test_a_burst_holds_neighbouring_receive_antennas_of_one_draw(tmp_path, order, rx_antennas):
    stored, expected = CHANNELS.transpose(order), CHANNELS.reshape(-1, rx_antennas, 8)
    for hint in ({"antenna_axis": order.index(2)}, {"antennas": 8}):
        np.testing.assert_array_equal(read(tmp_path, stored, rx_antennas=rx_antennas, **hint), expected)


def test_a_lone_vector_may_be_a_column(tmp_path):
    assert read(tmp_path, np.ones((8, 1), np.float32)).shape == (1, 1, 8)


def test_rows_that_do_not_fill_a_burst_are_left_out_with_a_warning(tmp_path, caplog):
    np.testing.assert_array_equal(read(tmp_path, CHANNELS[:, 0], rx_antennas=4), [CHANNELS[:4, 0]])
    assert "last 1 vectors" in caplog.text


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (CHANNELS, {"antenna_axis": 3}, "at most 2"),
        (CHANNELS, {"antennas": 9}, "no axis"),
        (CHANNELS, {"rx_antennas": 3}, "groups of 3"),
        (np.ones((4, 4, 2)), {"antennas": 4}, "set --antenna-axis"),
        (np.array([[1, np.nan]]), {}, r"NaN or infinity, first at index \(0, 1\)"),
        (np.ones((0, 4)), {}, "no channels"),
    ],
)
def test_refusals(tmp_path, array, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, array, **options)


def test_the_cdl_set(outside_data):
    path = outside_data / "H_16x64_MIMO_CDL_A_ULA_test.mat"
    channels = read_channels(path, variable="hest", antenna_axis=1, rx_antennas=16)
    np.testing.assert_array_equal(channels, scipy.io.loadmat(path)["hest"].transpose(2, 0, 1))
