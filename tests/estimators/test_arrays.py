"""gridless, sbl and auto on panels, dual-polarised and scattered antennas, and on arrays with gain errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamblocks import InputError
from streamblocks.estimators import create
from streamblocks.phy import AntennaArray, Pilots
from tests.estimators.scenes import Link, db, errors, gain_errors, gaussian, on_array

TURNS = np.arange(12) * np.pi / 6
CYLINDER = np.array([[np.cos(turn), np.sin(turn), level / 2] for level in range(4) for turn in TURNS])
JITTER = np.random.default_rng(0).uniform(-0.15, 0.15, (48, 3))
ARRAYS = {spec: AntennaArray.parse(spec) for spec in ("8x6", "6x4x2p", "2px6x4", "24x2p")} | {
    "uneven spacing": AntennaArray.parse("8x6", (0.4, 0.5)),
    "cylinder": AntennaArray.from_positions(CYLINDER),
    "jittered panel": AntennaArray.from_positions(AntennaArray.parse("8x6").positions + JITTER * [0, 1, 1]),
    "jittered line": AntennaArray.from_positions(AntennaArray.parse("48").positions + JITTER * [0, 1, 0]),
    "polarised cylinder": AntennaArray.from_positions(CYLINDER[:24].repeat(2, axis=0)),
    "known gains": AntennaArray.parse("8x6").with_gains(gain_errors(48, 90, 2)),
}
every_array = pytest.mark.parametrize("name", ARRAYS)


@every_array
def test_gridless_reports_each_paths_direction_and_gains(name):
    array, rng = ARRAYS[name], np.random.default_rng(1)
    is_line = array.geometry.axes == 1
    azimuth, elevation = np.array([0.5, -0.8, 0.1]), np.array([-0.3, 0.2, 0.6]) * (not is_line)
    gains = np.exp(7j * rng.random((3, 2, array.polarisations))) * np.array([1, 0.6, 0.3])[:, None, None]
    H = np.einsum("krp,kpn->rn", gains, array.steering(azimuth, elevation).reshape(3, -1, 48))
    pilots = Pilots(gaussian(rng, 48, 30), array=array)
    result = create("gridless", pilots.measurement, array=array).estimate((H @ pilots.matrix).T)
    np.testing.assert_allclose(result.details["azimuth"], azimuth, atol=1e-5)
    np.testing.assert_allclose(result.details["elevation"], elevation, atol=1e-5)
    np.testing.assert_allclose(result.details["gains"], gains.squeeze(), atol=1e-4)
    assert errors(array.to_antennas(result.channel.T), H) < 1e-10


@every_array
def test_auto_nears_the_bound_on_paths_and_knows_it(name):
    geometry = ARRAYS[name].geometry
    link = Link(on_array(1, 40, ARRAYS[name]), 40, ARRAYS[name])
    unknowns = 3 * (geometry.polarisations + geometry.axes / 2)
    assert link.run() < -30 + db(unknowns / (40 - unknowns)) + 1.5
    assert abs(link.too_hopeful_db) < 2
    assert not link.warnings


@pytest.mark.parametrize("name", ["8x6", "6x4x2p", "cylinder"])
def test_a_profile_follows_clusters_in_both_angles(name):
    H = on_array(2, 20, ARRAYS[name], rays_per_path=20, path_count=2)
    as_it_is, as_a_line = Link(H, 24, ARRAYS[name]), Link(H, 24)
    assert as_it_is.run("sbl") < min(as_a_line.run("sbl") - 4, -19)
    assert as_it_is.too_hopeful_db < 3


def test_tracks_paths_on_a_polarised_panel():
    fading = np.exp(0.05j * np.arange(80)[:, None] * np.arange(1, 7))
    waves = ARRAYS["6x4x2p"].steering([0.5, -0.8, 0.1], [-0.3, 0.2, 0.6]).reshape(6, 48)
    link = Link((fading @ waves)[:, None], 24, ARRAYS["6x4x2p"])
    assert link.run("gridless", memory=True) < link.run("gridless") - 0.8


@pytest.mark.filterwarnings("error", "ignore::streamblocks.estimators.EstimateWarning")
@settings(max_examples=40)
@given(
    st.sampled_from(["1x2p", "2x2", "3x2x2p", "2px5", "unknown", "ring"]),
    st.sampled_from([1, 2, 5, 14]),
    st.sampled_from([1, 3]),
    st.sampled_from([1, 2]),
    st.sampled_from([None, 0.0, 1e9]),
    st.sampled_from(["noise", "still", "silent at times"]),
)
def test_any_array_cycle_and_content_gives_finite_answers(spec, length, cycle, columns, noise_var, content):
    array = AntennaArray.from_positions(CYLINDER[:5]) if spec == "ring" else AntennaArray.parse(spec)
    rng = np.random.default_rng(length)
    S, bursts = gaussian(rng, cycle, length, array.antennas or 6), gaussian(rng, 15, columns, length)
    if content == "still":
        bursts = gaussian(rng, columns, S.shape[2]) @ S[np.arange(15) % cycle].mT
    elif content == "silent at times":
        bursts[::4], bursts[1::4, 0] = 0, 0
    for method in ["auto"] + ["gridless"] * array.has_geometry:
        result = create(method, S, array=array, memory=True).estimate_bursts(bursts, noise_var)
        assert np.isfinite(result.channel).all()
        assert ((result.predicted_nmse >= 0) & (result.predicted_nmse <= 1)).all()


@pytest.mark.parametrize("method", ["gridless", "sbl"])
def test_models_of_the_array_refuse_an_unknown_one(method):
    with pytest.raises(InputError, match=f"{method} needs to know the array"):
        create(method, np.eye(4), array="unknown")


def test_ray_traced_paths_on_a_panel(outside_data):
    rays = np.load(outside_data / "raytraced_paths.npz")
    waves = AntennaArray.parse("16x16").steering(rays["azimuth"], np.pi / 2 - rays["zenith"])
    assert Link(rays["gain"][:, None] @ waves, 64, "16x16").run() < -36


def test_urban_macro_on_a_polarised_panel(outside_data):
    link = Link(np.load(outside_data / "panel_uma.npy")[:, None], 32, "8x4x2p")
    assert link.run() < -20
    assert abs(link.too_hopeful_db) < 3


@pytest.mark.parametrize(("spec", "cycle"), [("64", 1), ("8x8", 1), ("64", 3)])
def test_auto_learns_the_gains_and_they_serve_other_methods(spec, cycle):
    gains = gain_errors(64, 20, 2)
    link = Link(on_array(3, 200, spec) * gains, 32, spec, cycle=cycle)
    link.run()
    assert db(link.errors[120:].mean()) < -32
    assert abs(link.too_hopeful_db) < 3

    others = on_array(4, 30, spec) * gains
    calibrated = Link(others, 32, link.estimator.calibrated_array)
    assert calibrated.run("gridless") < -32 < -15 < Link(others, 32, spec).run("gridless")
    link.estimator.reset()
    assert link.estimator.calibrated_array.gains is None


def test_calibration_follows_gains_that_change():
    H = on_array(5, 360, "64")
    H[150:] *= gain_errors(64, 10)
    link = Link(H, 32)
    link.run()
    assert db(link.errors[320:].mean()) < -32
    assert db(link.errors[150:].mean() / link.result.predicted_nmse[150:].mean()) < 3


@pytest.mark.parametrize("kind", ["a true array", "one still channel"])
def test_gains_are_left_alone_without_evidence(kind):
    H = (
        on_array(6, 300, "64")
        if kind == "a true array"
        else on_array(6, 1, "64").repeat(100, 0) * gain_errors(64, 10)
    )
    link = Link(H, 32)
    link.run()
    assert link.estimator.calibrated_array.gains is None


def test_ray_traced_users_on_an_uncalibrated_array(outside_data):
    link = Link(np.load(outside_data / "raytraced_ula256.npy")[:, None] * gain_errors(256, 20, 2), 64)
    link.run()
    assert db(link.errors[200:].mean()) < -36
