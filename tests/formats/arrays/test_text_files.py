import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamblocks.errors import FormatError
from streamblocks.formats.arrays import read_array, read_channels, write_array

MATRIX = [[1.5 + 2j, -1j, 3], [-0.25 - 1e-3j, 4j, 1000.5]]
PLAIN = "1.5+2i,0-1i,3+0i\n-0.25-0.001i,0+4i,1000.5+0i\n"


def read(tmp_path, content):
    path = tmp_path / "matrix.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_array(path)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.upper().replace("\n", "\r\n"),
        PLAIN.replace("\n", ",,\r").replace("-", "\u2212"),
        PLAIN.replace(",", "\t"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        "Pilots\n\nfirst,second,third\n" + PLAIN + ",,\n",
        "# made by savetxt\n (1.5e+00+2.0e+00j)  (0.0e+00+-1.0e+00j)  (3+0j)\n"
        " (-2.5e-01-1e-03j)  (0+4j)  (1000.5+0j)",
        "   1.5000 + 2.0000i   0.0000 - 1.0000i   3\n  -0.2500 - 0.0010i   0 + 4i   1.0005D+03\n",
        '"1,5+2j",-j,3\n"-0,25-0,001j",4j,"1.000,5"',
        '1.5+2*I, -I, 3\n-.25-j1E-3, 4im, "1,000.5"',
        ",0,1,2\n0,(1.5+2j),-1j,(3+0j)\n1,(-0.25-0.001j),4j,(1000.5+0j)\n",
        "0,1,2\n" + PLAIN,
        "(1.5,2) (0,-1) (3,0)\n(-0.25,-1e-3) (0,4) (1000.5,0)\n",
        "name,a,b,c\nant1,1.5+2i,-i,3\nant2,-0.25-0.001i,4i,1000.5\n",
        "burst,re_0,im_0,re_1,im_1,re_2,im_2\n1,1.5,2,0,-1,3,0\n2,-0.25,-0.001,0,4,1000.5,0\n",
        "[1.5+2i, -1i, 3;\n -0.25-0.001i, 4i, 1000.5];",
    ],
)
def test_spellings(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path, text), MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    np.testing.assert_array_equal(read(tmp_path, f"Kan\xe4le\n{PLAIN}".encode(encoding)), MATRIX)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 values, but line 1 has 3"),
        ("1,2,3\n4,,6\n", "line 2, column 2: the cell is empty"),
        ("1x,2,3\n4,5,6\n", "line 1, column 1: '1x' is not a number"),
        ("1,2,3\n#N/A,5,6\n", "line 2, column 1: '#N/A' is not a number"),
        ("1,2 5,3\n4,5,6\n", "'2 5' is not a number"),
        ("1,234;2\n3;4\n", "may mark decimals or thousands"),
        ("1,5;2\n3.5;4\n", "one decimal mark"),
        ("1.5,(2.5)\n3,4\n", "may mean a minus"),
        ("only words\n", "no numbers"),
        ("", "empty"),
        ("# Created by Octave\n# name: a\n# type: matrix\n 1 2\n", "save -v7"),
        (b"\x01\x02\x03\x04", "not a .npy"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, text, cause):
    with pytest.raises(FormatError, match=cause):
        read(tmp_path, text)


@given(arrays(np.complex128, (3, 2), elements=st.complex_numbers(allow_nan=False, allow_infinity=False)))
def test_what_is_written_reads_back_exactly(tmp_path, matrix):
    write_array(tmp_path / "matrix.csv", matrix)
    np.testing.assert_array_equal(read_array(tmp_path / "matrix.csv"), matrix)


@given(st.text('01.,;\t "\n+-ije#[]a', max_size=30))
def test_any_text_gives_a_matrix_or_a_cause(tmp_path, text):
    try:
        assert read(tmp_path, text).ndim == 2
    except FormatError as error:
        assert "damaged" not in str(error)


COLUMN = [[1.5 + 2j], [-3 + 0.25j], [0.5 - 1j]]


@pytest.mark.parametrize(
    "text",
    [
        "# re,im\n1.5,2\n-3,0.25\n0.5,-1\n",
        "# re,im\n1.5 2\n-3 0.25\n0.5 -1\n",
        "% columns: imag real\n% taken on Monday\n2,1.5\n0.25,-3\n-1,0.5\n",
        "# time (s) I (V) Q (V)\n0 1.5 2\n1e-6 -3 0.25\n2e-6 0.5 -1\n",
        "time,I,Q\n0,1.5,2\n1e-6,-3,0.25\n2e-6,0.5,-1\n",
        "I;Q\nV;V\n1,5;2\n-3;0,25\n0,5;-1\n",
        "Capture 7\nt,Re(R),Im(R)\n[s],[V],[V]\n0,1.5,2\n1,-3,0.25\n2,0.5,-1\n",
        "i,re,im,abs,phase\n0,1.5,2,2.5,53\n1,-3,0.25,3,175\n2,0.5,-1,1.1,-63\n",
        "i,I,Q\n0,1.5,2\n1,-3,0.25\n2,0.5,-1\n",
        "when,rxReal,rxImag,note\n2024-01-01T10:00,1.5,2,\n2024-01-01T10:01,-3,0.25,moved\n2024-01-01T10:02,0.5,-1,\n",
        '"in-phase","quadrature"\n"1",1.5,2\n"2",-3,0.25\n"3",0.5,-1\n',
        "re,im\n(1.5,2)\n(-3,0.25)\n(0.5,-1)\n",
        "```\nre,im\n1.5,2\n-3,0.25\n0.5,-1\n```\n",
        "time,R\n0,1.5+2j\n0.1,-3+0.25j\n0.2,0.5-1j\n",
    ],
)
def test_columns_that_a_header_names_as_parts(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path, text), COLUMN)


@given(st.permutations([(part, number) for part in ("re", "im") for number in range(11)]))
def test_numbered_parts_are_paired_and_ordered_by_their_numbers(tmp_path, columns):
    header = ",".join(f"{part}_{number}" for part, number in columns)
    values = ",".join(str(number + 0.5 * (part == "im")) for part, number in columns)
    np.testing.assert_array_equal(read(tmp_path, f"{header}\n{values}"), [np.arange(11) * (1 + 1j) + 0.5j])


def test_one_part_without_the_other_gets_a_warning(tmp_path, caplog):
    read(tmp_path, "time,I\n0,1.5\n1,-3\n2,4\n")
    read_channels(tmp_path / "matrix.csv")
    assert "'I' but not the other part" in caplog.text


@pytest.mark.parametrize("labels", [("re", "im"), ("I", "Q")])
def test_rows_that_are_labelled_as_parts(tmp_path, labels):
    text = "{},1.5,-3,0.5\n{},2,0.25,-1\n".format(*labels)
    np.testing.assert_array_equal(read(tmp_path, text), np.transpose(COLUMN))


@pytest.mark.parametrize(
    ("header", "width"),
    [
        ("# real and imag", 3),
        ("Both real and imag", 4),
        ("# time domain pilots", 3),
        ("# I/Q samples", 2),
        ("t_0,t_1", 2),
        (",".join("abcdefghijklmnopqr"), 18),
    ],
)
@pytest.mark.parametrize("separator", ", ")
def test_other_headers_leave_the_columns_alone(tmp_path, header, width, separator):
    matrix = np.random.default_rng(1).standard_normal((5, width))
    np.savetxt(tmp_path / "m.csv", matrix, delimiter=separator, header=header, comments="")
    np.testing.assert_array_equal(read_array(tmp_path / "m.csv"), matrix)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mag,phase\n1,90\n2,45\n", "radians or degrees"),
        ("# re,im\n1,\n2,\n", "line 2 has 1 values"),
        ("re0,im0,re1\n1,2,3\n", "2 real parts, but 1 imaginary"),
        ("t,re,im\n0,1,2\n1,3\n", "line 3 has 2 values"),
        ("t,re,im\n0,1,2\n1,3,4,5\n", "line 3 has 4 values"),
        ("t,re,im\n0,1,2\n1,3,x\n", "line 3, column 3"),
    ],
)
def test_parts_that_are_unclear_are_refused(tmp_path, text, cause):
    with pytest.raises(FormatError, match=cause):
        read(tmp_path, text)


@given(
    st.permutations(["time", "re", "im", "gain"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["", "# ", "% "]),
)
def test_parts_are_found_in_any_order(tmp_path, names, separator, comments):
    columns = {"time": [0, 1, 2], "re": np.real(COLUMN), "im": np.imag(COLUMN), "gain": [7, 7, 7]}
    table = np.column_stack([columns[name] for name in names])
    np.savetxt(
        tmp_path / "m.csv", table, delimiter=separator, header=separator.join(names), comments=comments
    )
    np.testing.assert_array_equal(read_array(tmp_path / "m.csv"), COLUMN)
