import pickle

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from streamblocks import InputError
from streamblocks.phy import (
    AntennaArray,
    Pilots,
    channel_to_antennas,
    channel_to_beamspace,
    received_to_beamspace,
)
from streamblocks.phy.pilots import PILOT_TYPES
from tests.estimators.scenes import gaussian

TURNS = np.arange(12) * np.pi / 6
RING = np.stack([np.cos(TURNS), np.sin(TURNS), 0 * TURNS], axis=1)
CYLINDER = np.concatenate([RING, RING + np.array([0, 0, 0.5])])
ARRAYS = {spec: AntennaArray.parse(spec) for spec in ("24", "4x6", "4x3x2p", "2px4x3", "4x2px3", "12x2p")} | {
    "cylinder": AntennaArray.from_positions(CYLINDER),
    "polarised ring": AntennaArray.from_positions(RING.repeat(2, axis=0)),
    "with gains": AntennaArray.parse("4x6").with_gains(1 + 0.2 * gaussian(np.random.default_rng(0), 24)),
}
every_array = pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)


def direction(azimuth, elevation):
    return np.array(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    )


@given(st.floats(-3, 3), st.floats(-1.5, 1.5))
def test_a_panel_steers_as_the_textbook_says(azimuth, elevation):
    rows, columns = np.indices((4, 3))
    wanted = np.exp(
        2j * np.pi * (0.8 * rows * np.sin(elevation) + 0.5 * columns * direction(azimuth, elevation)[1])
    )
    plain, last, first = (AntennaArray.parse(spec, (0.8, 0.5)) for spec in ("4x3", "4x3x2p", "2px4x3"))
    np.testing.assert_allclose(plain.steering(azimuth, elevation), wanted.ravel(), atol=1e-12)
    np.testing.assert_allclose(
        last.steering(azimuth, elevation), np.kron(wanted.ravel(), np.eye(2)), atol=1e-12
    )
    np.testing.assert_allclose(
        first.steering(azimuth, elevation), np.kron(np.eye(2), wanted.ravel()), atol=1e-12
    )


@given(st.floats(-3, 3), st.floats(-1.5, 1.5))
def test_any_positions_steer_by_their_path_lengths(azimuth, elevation):
    wanted = np.exp(2j * np.pi * (CYLINDER - CYLINDER[0]) @ direction(azimuth, elevation))
    np.testing.assert_allclose(ARRAYS["cylinder"].steering(azimuth, elevation), wanted, atol=1e-12)


def test_the_beams_of_a_lattice_are_its_dft():
    H = gaussian(np.random.default_rng(0), 5, 24)
    np.testing.assert_array_equal(AntennaArray.parse("linear").to_beams(H), np.fft.fft(H, norm="ortho"))
    wanted = np.fft.fft2(H.reshape(5, 4, 3, 2), axes=(1, 2), norm="ortho").reshape(5, 24)
    np.testing.assert_allclose(ARRAYS["4x3x2p"].to_beams(H), wanted)


@every_array
@pytest.mark.parametrize("rx_array", [None, ARRAYS["cylinder"], ARRAYS["with gains"]])
def test_the_measurement_matrix_maps_beams_to_what_is_received(array, rx_array):
    rng = np.random.default_rng(1)
    H, pilots = gaussian(rng, 3, 24, 24), Pilots(gaussian(rng, 3, 24, 7), array=array)
    beams = channel_to_beamspace(H, array, rx_array)
    received = received_to_beamspace(H @ pilots.matrix, rx_array)
    np.testing.assert_allclose(beams @ pilots.measurement.mT, received, atol=1e-10)
    np.testing.assert_allclose(channel_to_antennas(beams, array, rx_array), H, atol=1e-10)
    np.testing.assert_allclose(Pilots.from_measurement(pilots.measurement, array=array).matrix, pilots.matrix)
    assert channel_to_beamspace(H.astype(np.complex64), array, rx_array).dtype == np.complex64
    if array.gains is None:
        assert np.linalg.norm(beams) == pytest.approx(np.linalg.norm(H))


@every_array
def test_scanning_and_superposing_use_the_waves_of_the_grid(array):
    rng, geometry = np.random.default_rng(0), array.geometry
    frequencies = geometry.grid(2).cells / (2 * geometry.aperture)
    waves = (
        geometry.waves(frequencies)
        * np.exp(2j * np.pi * frequencies @ geometry.coordinates[0])[:, None, None]
    )
    waves /= np.linalg.norm(waves, axis=2, keepdims=True)
    weights, amplitudes = gaussian(rng, 3, 24), gaussian(rng, 3, geometry.polarisations, len(waves))
    np.testing.assert_allclose(
        geometry.scan(weights, 2), np.einsum("ln,gpn->lpg", weights, waves), atol=1e-10
    )
    np.testing.assert_allclose(geometry.superpose(amplitudes, 2), np.einsum("lpg,gpn->ln", amplitudes, waves))


def test_a_wave_falls_into_few_of_the_beams_of_scattered_antennas():
    rng = np.random.default_rng(0)
    positions = AntennaArray.parse("8x8").positions + rng.uniform(-0.1, 0.1, (64, 3)) * [0, 1, 1]
    array = AntennaArray.from_positions(positions)
    power = np.sort(abs(array.to_beams(array.steering(*rng.uniform(-1, 1, (2, 200))))) ** 2)
    assert power[:, -6:].sum() / power.sum() > 0.75


@pytest.mark.parametrize("name", ["24", "4x6", "4x3x2p", "2px4x3", "4x2px3", "12x2p"])
def test_the_positions_of_a_lattice_are_recognised_however_it_is_turned(name):
    rng = np.random.default_rng(0)
    moved = ARRAYS[name].positions @ np.linalg.qr(rng.standard_normal((3, 3)))[0] + 7
    H = gaussian(rng, 24)
    np.testing.assert_allclose(AntennaArray.from_positions(moved).to_beams(H), ARRAYS[name].to_beams(H))


@every_array
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_or_pickled_array_is_the_same(array, suffix, tmp_path):
    array.save(path := tmp_path / f"array{suffix}")
    H = gaussian(np.random.default_rng(0), 24)
    for again in AntennaArray.parse(path), pickle.loads(pickle.dumps(array)):
        np.testing.assert_allclose(again.to_beams(H), array.to_beams(H))
        np.testing.assert_allclose(again.steering(0.3, 0.2), array.steering(0.3, 0.2))


def test_files_of_version_1_and_plain_positions_open(tmp_path):
    np.savez(tmp_path / "a.npz", format_version=1, positions=RING, gains=np.arange(1, 13) * 1j)
    np.testing.assert_array_equal(AntennaArray.parse(tmp_path / "a.npz").gains, np.arange(1, 13) * 1j)
    np.savetxt(tmp_path / "a.csv", RING, delimiter=",", header="x,y,z", comments="")
    scipy.io.savemat(tmp_path / "a.mat", {"pos": RING})
    for name in "a.csv", "a.mat":
        np.testing.assert_allclose(AntennaArray.parse(tmp_path / name).positions, RING)
    np.savez(tmp_path / "a.npz", format_version=2, positions=RING)
    with pytest.raises(InputError, match=r"a\.npz: its format version is \[2\]"):
        AntennaArray.parse(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Pilots(np.ones((32, 8)), array="8x4x2p"), "8x4x2p has 64 antennas, but the pilots have 32"),
        (lambda: AntennaArray.parse("8by4"), "not `linear`, `unknown`, a lattice"),
        (lambda: AntennaArray.parse("4x4x4"), "one or two sizes"),
        (lambda: AntennaArray.parse("0x4"), "above 0"),
        (lambda: AntennaArray.parse("2px4x2p"), "at most one 2p"),
        (lambda: AntennaArray.parse("99999x99999"), "at most 1048576"),
        (lambda: AntennaArray.parse("8x4", (1, 2, 3)), "not 3 numbers"),
        (lambda: AntennaArray.parse("linear", 0), "spacing must be above 0"),
        (lambda: AntennaArray.parse("unknown", 0.5), "a spacing goes with"),
        (lambda: AntennaArray.parse("unknown").sized(4).steering(0), "neither positions nor steering"),
        (lambda: AntennaArray.from_positions(RING.T), "transpose"),
        (lambda: AntennaArray.from_positions(RING * 1000), "in wavelengths"),
        (lambda: AntennaArray.from_positions(np.zeros((5, 3))), "all at one place"),
        (lambda: AntennaArray.from_positions(RING[[0, 1, 2, 0, 5]]), "antennas 0, 3 are at one place"),
        (lambda: ARRAYS["24"].with_gains(np.arange(24)), "antenna 0 is zero"),
        (lambda: ARRAYS["24"].with_gains(np.ones(5)), "24 antennas, but the gains have 5"),
    ],
)
def test_bad_arrays_get_one_line(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("kind", PILOT_TYPES)
def test_a_drawn_cycle_starts_with_the_fixed_pilots_and_ignores_gains(kind):
    cycle, fixed = (Pilots.draw(kind, 24, 8, seed=1, array="4x6", cycle=count) for count in (3, 1))
    assert (cycle.cycle, cycle.antennas, cycle.length, fixed.matrix.shape) == (3, 24, 8, (24, 8))
    assert cycle.power == pytest.approx(8)
    np.testing.assert_allclose(cycle.matrix[0], fixed.matrix)
    assert not np.allclose(cycle.matrix[1], fixed.matrix)
    np.testing.assert_allclose(
        Pilots.draw(kind, 24, 8, seed=1, array=ARRAYS["with gains"]).matrix, fixed.matrix
    )
