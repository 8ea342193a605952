"""What the commands say of their files, and how they settle one that reads two ways."""

import contextlib
import json
import os
import resource

import numpy as np
import pytest
import scipy.io

from streamblocks import Frame
from streamblocks.blocks import ArrayFileSink, FrameRecorder, IqFileSink
from streamblocks.cli.main import main
from streamblocks.errors import InputError
from streamblocks.formats.arrays.writing import check_array_output
from streamblocks.testing import run_block
from tests.phy.air.link import gaussian

RNG = np.random.default_rng(0)
P, H = gaussian(RNG, 8, 12), gaussian(RNG, 5, 8)
R = H @ P
ESTIMATE = "estimate --method ls --noise-var 0 --out H.npy"
FILES = f"{ESTIMATE} --pilots P.npy --received"
DOWNLINK = "run downlink --inline --method ls --bursts 5"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Gives the status and standard error; standard output is in its `printed`."""
    monkeypatch.chdir(tmp_path)
    np.save("P.npy", P)
    np.save("R.npy", R)

    def run(line):
        status = main(line.split())
        run.printed, errors = capsys.readouterr()
        return status, errors

    return run


def parts(array, axis):
    return np.stack([array.real, array.imag], axis)


def assert_recovered(truth=H):
    np.testing.assert_allclose(np.load("H.npy"), truth, atol=1e-6)


def test_estimate_states_what_it_took(command):
    scipy.io.savemat("w.mat", {"P": P, "Y": R[:, None].astype(np.complex64)})
    line = f"{ESTIMATE} --pilots w.mat --received w.mat"
    assert command(line) == (0, "")
    assert command.printed.splitlines()[:2] == [
        "Read pilots from w.mat, variable P: complex128 (8, 12) as (antennas, symbols)",
        "Read received bursts from w.mat, variable Y: complex64 (5, 1, 12) as (bursts, rx, symbols)",
    ]
    command(f"{line} --json")
    taken = json.loads(command.printed)["inputs"][1]
    assert (taken["variable"], taken["shape"], taken["axes"]) == (
        "Y",
        [5, 1, 12],
        ["bursts", "rx", "symbols"],
    )


def test_the_rows_of_one_burst_are_stated_as_receive_antennas(command):
    assert command(f"{FILES} R.npy --rx-array 5")[0] == 0
    assert "(5, 12) as (rx, symbols)" in command.printed


def test_flowgraphs_and_sweeps_state_what_they_took(command):
    np.savez("all.npz", P=P, R=R, H=H.T)
    np.save("positions.npy", RNG.random((8, 3)))
    channels = "--channels all.npz --antenna-axis 0"
    stated = (
        "from all.npz, variable H: complex128 (8, 5) as (antennas, bursts); 5 bursts with Nt = 8 and Nr = 1"
    )
    assert command(f"{DOWNLINK} --pilots all.npz {channels} --array positions.npy")[0] == 0
    assert stated in command.printed
    assert "Read pilots from all.npz, variable P" in command.printed
    assert command.printed.count("Read positions from positions.npy: float64 (8, 3)") == 1
    command(f"{DOWNLINK} --pilots all.npz {channels} --json")
    assert [each["role"] for each in json.loads(command.printed)["inputs"]] == ["channels", "pilots"]
    status, said = command(f"sweep {channels} --methods ls --pilot-length 8 --snr-db 30 --workers 1 --json")
    assert (status, stated in said, bool(json.loads(command.printed))) == (0, True, True)


def test_every_command_names_the_pilots_variable_alike(command):
    np.savez("two.npz", first=P, second=R)
    line = f"{DOWNLINK} --antennas 8 --keep-beams 0 --pilots two.npz"
    assert "set --pilots-variable" in command(line)[1]
    assert "use --pilots-variable" in command(f"{line} --variable first")[1]
    assert command(f"{line} --pilots-variable first")[0] == 0


@pytest.mark.parametrize(
    ("received", "truth", "axis", "status"),
    [
        (R, H, 0, 0),
        (R, H, 1, 0),
        (R, H, 2, 2),
        (R[0], H[0], 0, 0),
        (R[0], H[0], 1, 2),
        (R[:, None], H[:, None], 3, 2),
    ],
)
def test_parts_on_an_axis_are_named_and_then_read(command, received, truth, axis, status):
    np.save("parts.npy", parts(received, axis))
    ending, said = command(f"{FILES} parts.npy")
    assert (ending, said.count("\n")) == (status, 1)
    assert f"add --received-parts-axis {axis}" in said
    assert command(f"{FILES} parts.npy --received-parts-axis {axis}") == (0, "")
    assert_recovered(truth)


@pytest.mark.parametrize("axis", [0, 2])
def test_pilots_with_parts_on_an_axis(command, axis):
    np.save("P.npy", parts(P, axis))
    assert f"add --pilots-parts-axis {axis}" in command(f"{FILES} R.npy")[1]
    assert command(f"{FILES} R.npy --pilots-parts-axis {axis}") == (0, "")
    assert_recovered()


def test_two_real_bursts_can_be_confirmed(command):
    np.save("P.npy", P.real)
    np.savetxt("R.txt", (H[:2].real @ P.real).T)
    assert command(f"{FILES} R.txt --received-parts-axis none")[0] == 0
    assert_recovered(H[:2].real)


def test_real_values_that_are_in_doubt(command):
    np.savetxt("timed.txt", np.column_stack([np.arange(12) / 1e6, parts(R[0], 1)]))
    status, said = command(f"{FILES} timed.txt")
    assert (status, "time,re,im" in said) == (2, True)
    np.save("stacked.npy", np.vstack([R.real, R.imag]))
    command(f"{FILES} stacked.npy --json")
    assert "real, though the pilots are complex" in json.loads(command.printed)["warnings"][0]
    assert "needs real values and an axis of size 2" in command(f"{FILES} R.npy --received-parts-axis 0")[1]


@pytest.mark.parametrize(("role", "letter", "array"), [("pilots", "P", P), ("received", "R", R)])
def test_matlabs_conjugate_transpose_is_named_and_can_be_undone(command, role, letter, array):
    scipy.io.savemat("turned.mat", {letter: array.conj().T})
    line = f"{FILES} R.npy --{role} turned.mat"
    if role == "pilots":  # more symbols than antennas, so that only content can turn them round
        wide = np.fft.fft(RNG.standard_normal((8, 12)), axis=0)
        scipy.io.savemat("turned.mat", {letter: wide.conj().T})
        np.save("R.npy", H @ wide)
    said = command(line)[1]
    assert f"{letter}' also conjugates" in said
    assert f"--{role}-conjugate" in said
    assert command(f"{line} --{role}-conjugate")[0] == 0
    assert_recovered()


def test_square_arrays_name_the_other_reading(command):
    np.save("P.npy", P[:, :8])
    np.save("R.npy", gaussian(RNG, 8, 8))
    assert command(f"{FILES} R.npy")[0] == 0
    assert "--pilots-antenna-axis 1" in command.printed
    assert "--received-axes symbols,bursts" in command.printed


@pytest.mark.parametrize(
    "line",
    [
        f"{FILES} ./P.npy",
        f"{ESTIMATE} --pilots w.mat --received w.mat",
        f"{ESTIMATE} --pilots w.mat --received w.mat --received-variable p",
        f"{DOWNLINK} --pilots w.mat --channels w.mat --antenna-axis 0 --variable P",
    ],
)
def test_one_array_never_serves_as_both(command, line):
    scipy.io.savemat("w.mat", {"P": P, "R": "see the other file"})
    status, said = command(line)
    assert (status, said.count("\n"), "cannot be both" in said) == (2, 1, True)


def test_another_files_pilots_are_not_taken_for_r_in_silence(command):
    scipy.io.savemat("w.mat", {"P": P})
    assert "named like --pilots" in command(f"{FILES} w.mat")[1]


@contextlib.contextmanager
def room_for(size):
    """Writes beyond that size fail, as they do on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(("name", "room"), [("H.npy", 500), ("H.h5", 1000), ("H.csv", 1000)])
def test_a_full_disk_gives_one_line_and_leaves_the_old_file(command, name, room):
    assert command(f"{FILES} R.npy --out {name}")[0] == 0
    before = os.stat(name)
    with room_for(room):
        status, said = command(f"{FILES} R.npy --out {name}")
    assert (status, said.count("\n"), os.stat(name)) == (2, 1, before)
    assert f"cannot write {name}: File too large" in said


@pytest.mark.parametrize("size", [10, 10_000])
@pytest.mark.parametrize(
    ("sink", "name"),
    [
        (ArrayFileSink, "x.npy"),
        (FrameRecorder, "x.frames"),
        *((IqFileSink, name) for name in ("x.cf32", "x.wav", "x.sigmf", "x.sigmf-meta")),
    ],
)
def test_every_sink_names_its_file_on_a_full_disk(tmp_path, sink, name, size):
    frames = [Frame("iq", seq, np.ones((1, size), np.complex64)) for seq in range(9)]
    with room_for(600), pytest.raises(InputError, match=f"cannot write .*{name}: File too large"):
        run_block(sink(tmp_path / name), frames)
    if sink is ArrayFileSink:
        assert len(np.load(*tmp_path.iterdir())) == (4 if size == 10 else 0)


def test_too_much_for_a_mat_file_says_how_to_load_the_others(tmp_path):
    with pytest.raises(InputError, match=r"complex\(s.r, s.i\).*Octave"):
        check_array_output(tmp_path / "H.mat", size=2**31)
