import numpy as np
import pytest
import scipy.io

from streamblocks.errors import InputError
from streamblocks.formats.arrays import read_channels, write_array
from streamblocks.formats.statements import collecting_statements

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


def paths(*draws, antennas=32):
    rng = np.random.default_rng(0)
    rays = np.exp(
        2j * np.pi * (rng.random((*draws, 3, 1)) * np.arange(antennas) + rng.random((*draws, 3, 1)))
    )
    return rays.sum(axis=-2)


def noise(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(
    ("name", "array", "options", "rival"),
    [
        ("H.npy", paths(5, 2, antennas=8)[..., None] * np.exp(0.1j * np.arange(48)), {}, "axis 2 (8)"),
        ("H.npy", paths(5)[..., None] * np.exp(0.1j * np.arange(128)), {}, "axis 1 (32)"),
        ("H.npy", paths(256).T, {}, "axis 0 (32)"),
        ("H.npy", paths(32).T, {"antennas": 32}, "axis 0 (32)"),
        ("H.npy", noise(64, 1000), {}, "axis 0 (64)"),
        ("H.mat", paths(20).T, {}, "axis 0 (32)"),
        ("H.mat", noise(24, 512), {}, "axis 0 (24)"),
        ("H.mat", noise(2, 8, 100), {}, "axis 1 (8)"),
        ("H.npy", paths(256), {}, None),
        ("H.npy", paths(32), {"antennas": 32}, None),
        ("H.npy", paths(50, 16), {}, None),
        ("H.npy", noise(100, 4, 64), {}, None),
        ("H.npy", noise(9, 16, 64), {"rx_antennas": 16}, None),
        ("H.mat", paths(10), {}, None),
        ("H.mat", paths(20).T, {"antenna_axis": 0}, None),
    ],
)
def test_another_axis_that_is_as_likely_is_named(tmp_path, caplog, name, array, options, rival):
    write_array(tmp_path / name, array)
    with collecting_statements() as statements:
        channels = read_channels(tmp_path / name, **options)
    assert f"Nt = {channels.shape[-1]} and Nr = {channels.shape[1]}" in str(*statements)
    if rival:
        assert rival in caplog.text
        assert "--antenna-axis" in caplog.text
    else:
        assert not caplog.text


def test_real_channels_with_an_axis_of_two_get_a_warning(tmp_path, caplog):
    read(tmp_path, np.stack([paths(9).real, paths(9).imag], axis=1))
    assert "axis 1 holds real and imaginary parts" in caplog.text
