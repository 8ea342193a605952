import json
import os

import numpy as np
import pytest
import scipy.io

from streamblocks.cli.main import main
from streamblocks.estimation import arrays
from streamblocks.formats.arrays import read_channels
from streamblocks.phy import normalised_error
from tests.cli.outside_methods import install
from tests.estimators.scenes import db, gain_errors, on_array
from tests.phy.air.link import gaussian

RNG = np.random.default_rng(0)
P = gaussian(RNG, 32, 20)
H = np.fft.ifft(gaussian(RNG, 300, 2, 32) * (RNG.random((300, 1, 32)).argsort() < 2))
R = H @ P

shows_warnings = pytest.mark.filterwarnings("always::streamblocks.estimators.EstimateWarning")


@pytest.fixture
def estimate(tmp_path, monkeypatch, capsys):
    """Saves the arrays, runs the command and gives its status and what it wrote to standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*options, pilots=P, received=R, method=("--sparsity", "2")):
        np.save("P.npy", pilots)
        np.save("R.npy", received)
        status = main(
            ["estimate", "--pilots", "P.npy", "--received", "R.npy", "--out", "H.npy", *method, *options]
        )
        run.printed, errors = capsys.readouterr()
        return status, errors

    return run


def assert_recovered(truth, found=None):
    found = np.load("H.npy") if found is None else found
    assert found.shape == truth.shape
    assert np.median(np.linalg.norm(found - truth, axis=-1)) < 1e-5


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:, 0], np.s_[:, :1], np.s_[0, 0]])
def test_h_has_the_shape_of_r_with_the_antennas_last(estimate, part):
    assert estimate(received=R[part])[0] == 0
    assert_recovered(H[part])


@pytest.mark.parametrize(
    ("pilots", "received", "options", "truth"),
    [
        (P.T, R, (), H),
        (P, R.T, (), H),
        (P.T, R[:, 0].T, (), H[:, 0]),
        (P, R.transpose(1, 2, 0), ("--received-axes", "rx,symbols,bursts"), H),
        (P.T, R[:32, 0], ("--pilots-antenna-axis", "1"), H[:32, 0]),
    ],
)
def test_transposed_arrays(estimate, pilots, received, options, truth):
    status, said = estimate(*options, pilots=pilots, received=received)
    assert (status, "as transposed" in said) == (0, not options)
    assert_recovered(truth)


def test_content_tells_which_way_round_pilots_from_a_real_s_are(estimate):
    pilots = np.fft.fft(np.random.default_rng(1).standard_normal((32, 32)), axis=0)
    assert estimate(pilots=pilots.T, received=H @ pilots)[0] == 0
    assert_recovered(H)


def test_rows_of_a_dft_matrix_are_not_taken_for_transposed_pilots(estimate):
    pilots = np.fft.fft(np.eye(32))[np.random.default_rng(1).permutation(32)]
    assert estimate(pilots=pilots, received=H @ pilots)[0] == 0
    assert_recovered(H)


def test_one_matlab_file_in_and_one_out(estimate):
    scipy.io.savemat("both.mat", {"P": P, "r": R, "H": H})
    assert estimate("--pilots", "both.mat", "--received", "both.mat", "--out", "out.mat")[0] == 0
    assert_recovered(H, scipy.io.loadmat("out.mat")["H"])


WITH_NAN = R.copy()
WITH_NAN[299, 1, 3] = np.nan


@pytest.mark.parametrize(
    ("options", "arrays", "cause"),
    [
        ((), {"received": R[..., :19]}, "must have the pilot length 20"),
        ((), {"received": H}, "set --pilots-antenna-axis"),
        ((), {"received": R[:32, 0], "pilots": P.T}, "set --pilots-antenna-axis"),
        ((), {"received": R.transpose(1, 2, 0)}, "--received-axes"),
        ((), {"received": WITH_NAN}, "R.npy holds NaN or infinity, first at index (299, 1, 3)"),
        ((), {"received": R[:0]}, "(0, 2, 20)"),
        ((), {"pilots": 0 * P}, "all zero"),
        ((), {"pilots": P[0]}, "must be a matrix"),
        (("--received-axes", "a,b"), {}, "bursts,rx,symbols in some order"),
        (("--sparsity", "21"), {}, "above the pilot length"),
        (("--array", "4x5"), {}, "4x5 has 20 antennas, but the pilots have 32"),
        (("--rx-array", "2x2"), {}, "2x2 has 4 antennas, but the received bursts (300, 2, 20) have 2"),
        (("--memory",), {}, "--memory does not apply to the method dc-gpsr"),
        (("--method", "auto", "--save-array", "a.mat", "--out", "a.mat"), {}, "the same file"),
        (("--method", "auto", "--save-array", "a.mat", "--no-memory"), {}, "only with memory"),
        (("--noise-var", "-1"), {}, "at least 0"),
        (("--method", "magic"), {}, "unknown method"),
        (("--pilots", "absent.npy"), {}, "absent.npy: no such file"),
        (("--out", "absent/H.npy"), {}, "there is no directory"),
        (("--out", "."), {}, "it is a directory"),
        (("--out", "H.xlsx"), {}, "end its name in"),
        (("--out", "./R.npy"), {}, "it is the input"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(estimate, options, arrays, cause):
    status, said = estimate(*options, **arrays)
    assert (status, len(said.splitlines())) == (2, 1)
    assert cause in said
    assert sorted(os.listdir()) == ["P.npy", "R.npy"]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_to_an_input_is_not_written(estimate, link):
    np.save("P.npy", P)
    link("P.npy", "H.npy")
    assert estimate()[0] == 2
    np.testing.assert_array_equal(np.load("P.npy"), P)


@shows_warnings
def test_an_all_zero_burst_gives_a_zero_estimate(estimate):
    status, errors = estimate(received=np.zeros((1, 20), np.int16))
    assert status == 0 and "all zeros" in errors
    np.testing.assert_array_equal(np.load("H.npy"), np.zeros((1, 32)))


@shows_warnings
def test_each_distinct_warning_is_one_line_and_in_the_json(estimate, tmp_path, monkeypatch):
    install(tmp_path, monkeypatch)
    status, said = estimate("--json", method=("--method", "worried:worries=2"))
    outcome = json.loads(estimate.printed)
    assert (status, outcome["warnings"]) == (0, ["worry 0", "worry 1"])
    assert said == "streamblocks: warning: worry 0\nstreamblocks: warning: worry 1\n"


@shows_warnings
def test_blind_pilots_are_blamed_and_the_channel_is_not(estimate):
    pilots = np.eye(32)[:, ::2]
    status, said = estimate("--json", pilots=pilots, received=H @ pilots)
    outcome = json.loads(estimate.printed)
    (warning,) = outcome["warnings"]
    assert (status, said) == (0, f"streamblocks: warning: {warning}\n")
    assert "these 16 pilots confuse" in warning
    assert (outcome["bursts"], outcome["predicted_nmse_db"]) == (300, pytest.approx(0, abs=0.1))
    assert outcome["bursts_per_second"] > 0


def test_a_cycle_on_two_panels(estimate):
    cycle = gaussian(np.random.default_rng(3), 7, 32, 20)
    beams = np.zeros((300, 4, 4, 8), complex)
    beams[:, :, 1, 2] = gaussian(np.random.default_rng(4), 300, 4)
    channels = np.fft.ifft2(beams).reshape(300, 4, 32)
    received = channels @ cycle[np.arange(300) % 7]
    options = ["--array", "4x8", "--rx-array", "2x2", "--spacing", "0.7,", "0.5"]
    assert estimate(*options, pilots=cycle, received=received) == (0, "")
    assert_recovered(channels)


def test_a_saved_array_gives_its_gains_to_another_method(estimate):
    channels = on_array(1, 300, "32", path_count=2) * gain_errors(32, 15)

    def median_error(*options):
        assert estimate(*options, received=channels @ P, method=())[0] == 0
        return db(np.median(normalised_error(np.load("H.npy"), channels)))

    median_error("--save-array", "array.mat")
    assert median_error("--method", "gridless", "--array", "array.mat") < -30
    assert median_error("--method", "gridless") > -15
    assert "it is the input" in estimate("--array", "array.mat", "--save-array", "array.mat", method=())[1]


@pytest.mark.parametrize(("method", "cause"), [("flat", "(bursts, Nr, Nt)"), ("void", "NaN")])
def test_a_plugin_with_a_bad_result_is_named(estimate, tmp_path, monkeypatch, capsys, method, cause):
    install(tmp_path, monkeypatch)
    from_files = estimate(method=("--method", method))
    status = main(f"run downlink --antennas 32 --bursts 5 --inline --method {method}".split())
    for ending, said in (from_files, (status, capsys.readouterr().err)):
        assert (ending, said.count("\n")) == (2, 1)
        assert f"method {method!r} returned" in said
        assert cause in said
    assert not os.path.exists("H.npy")


@pytest.mark.parametrize(
    ("name", "options", "length", "most_db"),
    [
        ("raytraced_ula256.npy", {}, 128, -16),
        ("H_16x64_MIMO_CDL_A_ULA_test.mat", {"antenna_axis": 1}, 32, -13),
    ],
)
def test_real_channels_at_30_db_with_no_sparsity_given(
    estimate, outside_data, name, options, length, most_db
):
    rng = np.random.default_rng(2)
    channels = read_channels(outside_data / name, **options)[::12, 0]
    pilots = gaussian(rng, channels.shape[1], length)
    clean = channels @ pilots
    noise = gaussian(rng, *clean.shape) * np.sqrt(np.mean(abs(clean) ** 2, axis=1, keepdims=True) / 1000)
    assert estimate(pilots=pilots, received=clean + noise, method=())[0] == 0
    errors = np.linalg.norm(np.load("H.npy") - channels, axis=1) / np.linalg.norm(channels, axis=1)
    assert 10 * np.log10(np.mean(errors**2)) < most_db


@shows_warnings
def test_the_wrong_pilots_get_a_warning_with_a_sparsity_too(estimate):
    status, errors = estimate(pilots=gaussian(np.random.default_rng(5), 32, 20))
    assert (status, errors.count("\n")) == (0, 1)
    assert "the pilots that were sent" in errors


def test_ctrl_c_that_compiled_code_wraps_is_still_an_interrupt(estimate, monkeypatch):
    def interrupted(*arguments):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(arrays, "channel_to_antennas", interrupted)
    assert estimate() == (130, "streamblocks: interrupted\n")
    assert sorted(os.listdir()) == ["P.npy", "R.npy"]
