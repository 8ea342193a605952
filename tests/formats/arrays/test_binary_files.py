import os
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from streamblocks.errors import FormatError, InputError
from streamblocks.formats.arrays import read_array, write_array
from streamblocks.formats.arrays.writing import ArrayWriter

CUBE = (np.arange(24) / 7 - 1j * np.arange(24) ** 2).reshape(2, 3, 4)


def save_v73(path, **variables):
    """As MATLAB does: a 512-byte header, reversed axes, and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = np.ascontiguousarray(value.T).view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
        file.create_dataset("note", data=np.uint16([[104], [105]])).attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["run/H"] = array


SAVERS = {
    "npy": np.save,
    "big-endian, column-major npy": lambda file, a: np.save(file, np.asfortranarray(a.astype(">c16"))),
    "npz": lambda file, a: np.savez_compressed(file, H=a, snr=30, note="text"),
    "mat": lambda file, a: scipy.io.savemat(file, {"H": a, "snr": 30, "note": "text"}, do_compression=True),
    "mat struct": lambda file, a: scipy.io.savemat(file, {"run": {"H": a, "note": "text"}}),
    "mat v7.3": lambda file, a: save_v73(file.name, H=a),
    "hdf5": lambda file, a: save_hdf5(file.name, a.astype(">c16")),
}


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("variable", [None, "H", "h"])
def test_the_format_is_known_by_content(tmp_path, saver, variable):
    with open(tmp_path / "DATA.BIN", "wb") as file:
        SAVERS[saver](file, CUBE)
    array = read_array(tmp_path / "DATA.BIN", variable)
    assert array.dtype == np.complex128
    np.testing.assert_array_equal(array, CUBE)


def test_version_4_and_sparse_matlab_files(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"H": CUBE[0]}, format="4")
    scipy.io.savemat(tmp_path / "sparse.mat", {"H": scipy.sparse.csc_array(CUBE[0])})
    for name in ("old.mat", "sparse.mat"):
        np.testing.assert_array_equal(read_array(tmp_path / name), CUBE[0])


def test_a_file_that_matlab_itself_wrote_as_hdf5(unavailable):
    path = os.path.join(os.path.dirname(scipy.io.matlab.__file__), "tests/data/testhdf5_7.4_GLNX86.mat")
    if not os.path.exists(path):
        unavailable("this SciPy comes without its test data")
    np.testing.assert_allclose(read_array(path), [np.arange(9) * np.pi / 4])


def test_several_arrays_need_a_name(tmp_path):
    np.savez(tmp_path / "two.npz", a=CUBE, b=CUBE[0])
    with pytest.raises(InputError, match=r"set --variable to one of 'a' \(2, 3, 4\), 'b' \(3, 4\)"):
        read_array(tmp_path / "two.npz")
    with pytest.raises(InputError, match="no numeric array 'c'"):
        read_array(tmp_path / "two.npz", "c")
    assert read_array(tmp_path / "two.npz", "b").shape == (3, 4)


class MakesDirectory:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("save", [np.save, np.savez, lambda file, array: pickle.dump(array, file)])
def test_nothing_is_unpickled(tmp_path, save):
    with open(tmp_path / "objects", "wb") as file:
        save(file, np.array([MakesDirectory(tmp_path / "unpickled")] * 2))
    with pytest.raises(FormatError, match=r"never loaded|no numeric array"):
        read_array(tmp_path / "objects")
    assert not (tmp_path / "unpickled").exists()


def test_sizes_that_a_small_file_only_claims_are_refused(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("H", (10**7, 10**7), "f8", chunks=(8, 8))
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("H.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
        )
    for name in ("huge.h5", "huge.npz"):
        with pytest.raises(FormatError, match="over half of this machine's memory"):
            read_array(tmp_path / name)


def test_hdf5_cannot_point_at_other_files(tmp_path):
    (tmp_path / "other").write_bytes(bytes(16))
    with h5py.File(tmp_path / "pointer.h5", "w") as file:
        file.create_dataset("H", (2,), "f8", external=[(str(tmp_path / "other"), 0, 16)])
    with pytest.raises(FormatError, match="other files"):
        read_array(tmp_path / "pointer.h5")


@given(st.sampled_from(["npy", "npz", "mat", "h5"]), st.floats(0, 0.95))
def test_a_file_that_is_cut_short_gives_one_line(tmp_path, ending, share):
    path = tmp_path / f"cut.{ending}"
    write_array(path, CUBE)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(FormatError, match=rf"^\S+cut.{ending}: .+\Z"):
        read_array(path)


LOADERS = {
    "npy": np.load,
    "NPY": np.load,
    "npz": lambda path: np.load(path)["H"],
    "mat": lambda path: scipy.io.loadmat(path)["H"],
    "h5": lambda path: h5py.File(path)["H"][()],
    "csv": lambda path: np.loadtxt(path, complex, delimiter=",").reshape(CUBE.shape),
}


@pytest.mark.parametrize("ending", LOADERS)
def test_other_programs_read_what_is_written(tmp_path, ending):
    write_array(tmp_path / f"H.{ending}", CUBE, variable="H")
    np.testing.assert_array_equal(LOADERS[ending](tmp_path / f"H.{ending}"), CUBE)
    assert os.listdir(tmp_path) == [f"H.{ending}"]


def test_rows_are_readable_at_once_and_a_failure_leaves_the_old_file(tmp_path):
    np.save(tmp_path / "H.npy", [1])
    with pytest.raises(KeyError), ArrayWriter(tmp_path / "H.npy", (3, 4), complex) as writer:
        writer.append(CUBE)
        np.testing.assert_array_equal(np.load(next(tmp_path.glob("H.partial-*.npy"))), CUBE)
        raise KeyError
    assert os.listdir(tmp_path) == ["H.npy"]
    assert np.load(tmp_path / "H.npy") == [1]
