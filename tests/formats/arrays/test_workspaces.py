"""Files in which something other than a plain array stands beside the data, or in its place."""

import errno
import io
import os
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamblocks.errors import FormatError, InputError
from streamblocks.formats.arrays import read_array, read_channels
from streamblocks.formats.arrays.matlab_directory import list_variables

MATRIX = np.array([[1 + 1j, 0, 2], [0, 0, -3j]])
RECORD = [("real", "f8"), ("imag", "f8")]
CELLS = np.array([[MATRIX[0], MATRIX[1], None]], object)[:, :2]


def element(code, body):
    return struct.pack("<II", code, len(body)) + body + bytes(-len(body) % 8)


def matlab_object(name, matlab_class, compressed):
    """A string, datetime or table: it has no axes, and points into a variable without a name."""

    def numbers(code, stored_as, body):
        axes = element(5, struct.pack("<ii", 24 if code == 9 else 6, 1))
        flags = element(6, struct.pack("<II", code, 0))
        return element(14, flags + axes + element(1, b"") + element(stored_as, body))

    names = b"".join(element(1, text.encode()) for text in (name, "MCOS", matlab_class))
    variable = element(14, element(6, struct.pack("<II", 17, 0)) + names + numbers(13, 6, bytes(24)))
    if compressed:
        packed = zlib.compress(variable)
        variable = struct.pack("<II", 15, len(packed)) + packed
    return variable, numbers(9, 2, bytes(24))


def save_with_object(path, variables, name, matlab_class, compressed=False):
    scipy.io.savemat(path, variables, do_compression=compressed)
    whole = path.read_bytes()
    variable, insides = matlab_object(name, matlab_class, compressed)
    path.write_bytes(whole[:128] + variable + whole[128:] + insides)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("matlab_class", ["string", "datetime", "table"])
def test_an_object_in_a_v7_workspace_is_ignored(tmp_path, matlab_class, compressed):
    save_with_object(tmp_path / "w.mat", {"measured": MATRIX}, "when", matlab_class, compressed)
    np.testing.assert_array_equal(read_array(tmp_path / "w.mat"), MATRIX)


def test_the_variables_of_matlabs_own_files_are_listed_as_scipy_lists_them(unavailable):
    files = sorted(Path(scipy.io.matlab.__file__).parent.glob("tests/data/test*_[67].[145]*.mat"))
    if not files:
        unavailable("this SciPy comes without its test data")
    for path in files:
        if "hdf5" not in path.name:
            with path.open("rb") as file:
                ours = [(name, kind) for name, _, kind in list_variables(file)]
            assert ours == [(name, kind) for name, _, kind in scipy.io.whosmat(path)], path.name
    workspace = files[0].with_name("some_functions.mat")  # three scalars and three function handles
    with pytest.raises(InputError, match=r"one of 'a' \(1, 1\), 'b' \(1, 1\), 'c' \(1, 1\)$"):
        read_array(workspace)


@given(
    st.dictionaries(
        st.from_regex(r"[a-z]\w{0,62}", fullmatch=True).filter(str.isascii),
        st.lists(st.integers(0, 3), min_size=2, max_size=5).map(tuple),
        max_size=4,
    ),
    st.booleans(),
)
def test_any_names_and_shapes_are_listed(shapes, compressed):
    file = io.BytesIO()
    scipy.io.savemat(
        file, {name: np.ones(shape) for name, shape in shapes.items()}, do_compression=compressed
    )
    assert {name: shape for name, shape, _ in list_variables(file)} == shapes


def with_class(item, matlab_class, **more):
    item.attrs.update(MATLAB_class=np.bytes_(matlab_class), **more)
    return item


def add_v73_sparse(file, name, matrix):
    columns = scipy.sparse.csc_array(matrix)
    group = with_class(file.create_group(name), "double", MATLAB_sparse=np.uint64(len(matrix)))
    group["jc"] = columns.indptr.astype(np.uint64)
    if columns.nnz:
        group["data"], group["ir"] = columns.data.view(RECORD), columns.indices.astype(np.uint64)


def add_octave(parent, name, kind, value=None, **attributes):
    group = parent.create_group(name)
    group.attrs.update(OCTAVE_NEW_FORMAT=np.uint8(1), **attributes)
    group["type"] = np.bytes_(kind)
    return group.create_group("value") if value is None else group.create_dataset("value", data=value)


def add_octave_sparse(file, name, matrix):
    columns = scipy.sparse.csc_array(matrix)
    add_octave(file, name, "sparse complex matrix").update(
        nr=len(matrix),
        nc=matrix.shape[1],
        nz=columns.nnz,
        cidx=columns.indptr[:, None],
        ridx=columns.indices[:, None],
        data=columns.data.view(RECORD)[:, None],
    )


@pytest.mark.parametrize("add", [add_v73_sparse, add_octave_sparse])
@given(matrix=arrays(complex, (4, 3), elements=st.sampled_from([0, 0, 1, 2 - 1j])))
def test_a_sparse_matrix_in_hdf5_reads_as_a_full_one(tmp_path, add, matrix):
    with h5py.File(tmp_path / "s.mat", "w") as file:
        add(file, "S", matrix)
    np.testing.assert_array_equal(read_array(tmp_path / "s.mat"), matrix)


@pytest.mark.parametrize(
    ("member", "values"), [("ir", [0, 0, 9]), ("jc", [0, 2, 1, 3]), ("jc", [0, 1, 1, 99])]
)
def test_a_sparse_matrix_whose_indices_point_outside_is_damaged(tmp_path, member, values):
    with h5py.File(tmp_path / "s.mat", "w") as file:
        add_v73_sparse(file, "S", MATRIX)
        file["S"][member][:] = values
    with pytest.raises(FormatError, match="damaged"):
        read_array(tmp_path / "s.mat")


def test_sparse_matrices_in_a_struct_and_from_scipy(tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"run": {"S": scipy.sparse.csc_array(MATRIX)}})
    scipy.sparse.save_npz(tmp_path / "s.npz", scipy.sparse.csr_array(MATRIX))
    for name in ("s.mat", "s.npz"):
        np.testing.assert_array_equal(read_array(tmp_path / name), MATRIX)


def test_the_insides_of_v73_objects_are_not_offered(tmp_path):
    with h5py.File(tmp_path / "w.mat", "w", userblock_size=512) as file:
        with_class(file.create_dataset("data", data=MATRIX.T.copy().view(RECORD)), "double")
        with_class(file.create_dataset("label", data=np.ones((1, 6), "u4")), "string", MATLAB_object_decode=3)
        handle = with_class(file.create_group("f"), "function_handle", MATLAB_object_decode=1)
        with_class(handle.create_dataset("workspace", data=np.ones((3, 3))), "double")
    np.testing.assert_array_equal(read_array(tmp_path / "w.mat"), MATRIX)


def test_the_insides_of_octaves_variables_are_not_offered(tmp_path):
    with h5py.File(tmp_path / "w.h5", "w") as file:
        add_octave(
            add_octave(file, "run", "scalar struct"), "H", "complex matrix", MATRIX.T.copy().view(RECORD)
        )
        add_octave(file, "label", "string", np.int8([[104], [105]]))
        add_octave(file, "empty", "matrix", [0, 3], OCTAVE_EMPTY_MATRIX=1)
        add_octave(
            add_octave(file, "f", "function handle").create_group("symbol table"), "x", "matrix", np.eye(3)
        )
    for variable in (None, "run.H", "run/value/H"):
        np.testing.assert_array_equal(read_array(tmp_path / "w.h5", variable), MATRIX)


def save_v73_cell(path):
    with h5py.File(path, "w") as file:
        with_class(file.create_dataset("other", data=np.eye(3)), "double")
        inner = with_class(file.create_dataset("#refs#/a", data=np.eye(2)), "double")
        with_class(file.create_dataset("H", data=[[inner.ref]], dtype=h5py.ref_dtype), "cell")


def save_octave_cell(path):
    with h5py.File(path, "w") as file:
        add_octave(add_octave(file, "H", "cell"), "_0", "matrix", np.eye(2))


def save_npz_objects(path):
    with path.open("wb") as file:
        np.savez(file, other=MATRIX, H=CELLS)


@pytest.mark.parametrize(
    ("save", "kind"),
    [
        (lambda path: scipy.io.savemat(path, {"h": MATRIX, "H": CELLS}), "a cell array"),
        (lambda path: scipy.io.savemat(path, {"run": {"other": MATRIX, "H": CELLS}}), "a cell array"),
        (
            lambda path: scipy.io.savemat(path, {"x": MATRIX, "H": np.ones(3, [("a", "f8")])}),
            "an array of structs",
        ),
        (lambda path: save_with_object(path, {"other": MATRIX}, "H", "table"), "an object"),
        (save_v73_cell, "a cell array"),
        (save_octave_cell, "a cell array"),
        (save_npz_objects, "an array of pickled"),
    ],
)
@pytest.mark.parametrize("variable", [None, "H"])
def test_nothing_stands_in_for_a_variable_that_is_no_plain_array(tmp_path, save, kind, variable):
    save(tmp_path / "w.mat")
    with pytest.raises(FormatError, match=f"H' is {kind}"):
        read_channels(tmp_path / "w.mat", variable=variable)


def test_a_cell_array_beside_the_data_is_ignored(tmp_path):
    scipy.io.savemat(tmp_path / "w.mat", {"measured": MATRIX, "notes": CELLS, "H": "a title"})
    np.testing.assert_array_equal(read_channels(tmp_path / "w.mat")[:, 0], MATRIX)


@pytest.mark.parametrize(
    ("code", "cause"), [(errno.ENOMEM, "cannot be mapped.*ulimit -v"), (errno.ENODEV, None)]
)
def test_a_sound_file_that_cannot_be_mapped_is_not_called_damaged(tmp_path, monkeypatch, code, cause):
    def refuse(*arguments, **options):
        raise OSError(code, os.strerror(code))

    np.save(tmp_path / "H.npy", MATRIX)
    monkeypatch.setattr("mmap.mmap", refuse)
    if cause is None:  # a file system that maps nothing
        np.testing.assert_array_equal(read_array(tmp_path / "H.npy"), MATRIX)
    else:
        with pytest.raises(InputError, match=f"H.npy: .*{cause}"):
            read_array(tmp_path / "H.npy")
