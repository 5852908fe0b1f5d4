"""Matrix Market, LIBSVM and Harwell-Boeing files as people save and damage them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from storage import read_matrix
from storage._formats import read_vector, text
from tests.data_files.writers import MATRIX, WRITERS, dense, harwell_boeing, read, saved

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
ARRAY = "%%MatrixMarket matrix array real symmetric\n3 3\n"
CLEAN = BANNER + "3 3 5\n1 1 150\n2 1 2\n2 2 3\n3 2 0.5\n3 3 4\n"
RSA = """\
Stiffness                                                               K
             4             1             1             2
rsa                        3             3             5             0
(4I1)           (5I1)           (1P3E10.3)
1356
12233
 0.150E 03   2.0D+00    30.000
5.0000E-014.0000E+00
"""


def test_the_awkward_files():
    paths = [path for path in Path(__file__).with_name("awkward").iterdir() if path.suffix != ".md"]
    assert len(paths) >= 12
    for path in paths:
        if path.name == "truncated.mtx":
            with pytest.raises(ValueError, match=r"truncated\.mtx.*5 entries promised, 3 found"):
                read_matrix(path)
        else:
            np.testing.assert_array_equal(dense(read_matrix(path)), MATRIX, err_msg=path.name)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings_line_ends_blank_rows_and_titles(tmp_path, encoding, newline):
    for clean in (CLEAN, RSA, WRITERS["libsvm"](MATRIX).decode(), WRITERS["csv"](MATRIX).decode()):
        content = "Größe der Matrix\n\n" + clean.replace("\n", " \n\n")
        back = read(tmp_path, content.replace("\n", newline).encode(encoding))
        np.testing.assert_array_equal(back, MATRIX)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.upper(),
        CLEAN.lower()[1:],
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ";").replace("\n", ";;\n;;\n").replace("0.5", "0,5"),
        CLEAN.replace("150", "1.5D+02").replace("0.5", "0.5000+000"),
        CLEAN.replace("real", "integer"),
        CLEAN.replace("2 1 2\n", "% upper\n1 2 2 % kN\n"),
        CLEAN.replace("3 3 5", "3 3 7") + "1 2 2\n2 3 0.5\n",
        CLEAN.replace("3 3 5", "3 3 6").replace("2 1 2", "2 1 1.5\n2 1 0.5"),
        ARRAY + "150\n2\n0\n3\n0.5\n4\n",
        ARRAY + "150\n2\n0\n2\n3\n0.5\n0\n0.5\n4\n",
        "1 qid:3 2:2 1:150\n# comment\n2,4 1:2 2:3 3:0,5\n 2:5d-1 3:4 # end",
        "1 0:150 1:2\n0 0:2 1:3 2:0.5\n1 1:0.5 2:4\n",
    ],
)
def test_other_spellings_give_the_same_matrix(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), MATRIX)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.5", "1,500"), "line 6: the comma in '1,500' may mark decimals or thous"),
        (CLEAN.replace("0.5", "5%"), "line 6: '5%' is not a number"),
        (CLEAN.replace("0.5", "1_0"), "line 6: '1_0' is not a number"),
        (CLEAN.replace("0.5", "1.5-200"), "line 6: '1.5-200' is not a number"),
        (CLEAN.replace("0.5", "1e999"), "line 6: '1e999' is not a finite number"),
        (CLEAN.replace("0.5", "0.5 1"), "line 6: expected 'row column value', found '3 2 0.5 1'"),
        (CLEAN.replace("3 2 0", "4 2 0"), "line 6: row 4 is not a whole number from 1 to 3"),
        (CLEAN.replace("3 2 0", "3 0 0"), "line 6: column 0 is not a whole number"),
        (CLEAN.replace("3 2 0", "3 1.5 0"), "line 6: column 1.5 is not a whole number"),
        (CLEAN + "3 1 1\n", "line 2: 5 entries promised, 6 found"),
        (CLEAN.replace("3 3 5", "3 3 6") + "1 2 7\n", "line 8: .*two triangles disagree"),
        (CLEAN.replace("3 3 5", "3 3 6") + "1 2 2\n", r"line 6: .*entry \(2, 3\) is 0.0"),
        (CLEAN.replace("3 3 5", "3 4 5"), "3 × 4 is not square"),
        (CLEAN.replace("symmetric", "skew-symmetric"), r"line 3: .*diagonal entry \(1, 1\)"),
        (CLEAN.replace("real", "pattern"), "line 3: expected 'row column'"),
        (CLEAN.replace("symmetric", "symetric"), "line 1: the header has 'symetric'"),
        (BANNER, "line 2: expected 'rows columns entries'"),
        (BANNER + "0 0 0\n", "the matrix is empty"),
        (ARRAY + "150 2 0\n2 3 0.5\n0 0.5 4\n", "line 3: expected 'value'"),
        ("1 1:1 2:2\n1 2:3 2:4\n", "line 2: an index occurs twice"),
        ("1 1:1\n\n1\n1 1:2 3\n", "line 4: expected 'index:value', found '3'"),
        ("1 1:1\n1 -1:2\n", "line 2: index -1 is negative"),
        ("1 1:1\n1 1.5:2\n", "line 2: index 1.5 is not a whole number"),
        ("yes 1:1\n1 1:2\n", "line 1: the label 'yes' is not a number"),
        (RSA.replace("rsa", "rse"), "line 3: the matrix is in element form"),
        (RSA.replace("1356", "1536"), "line 5: the column pointers must rise"),
        (RSA.replace("12233", "12234"), "line 6: row 4 is not"),
        (RSA.replace("30.000", " 30000"), "line 7: '30000' has no decimal point"),
        (RSA[:-8], "line 8: expected 2 values"),
        (RSA[:-21], "5 values promised, 3 found"),
        (RSA + "1.0\n", "line 9: '1.0' follows the 5 entries promised"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"matrix\.dat.*{message}"):
        read(tmp_path, content)


def test_entries_without_their_header_are_not_taken_for_a_table(tmp_path):
    with pytest.raises(ValueError, match="line 1: the Matrix Market header is missing"):
        read(tmp_path, CLEAN.removeprefix(BANNER), "A.MTX")


@pytest.mark.parametrize("kind", ["mtx coordinate", "libsvm", "csv"])
def test_a_file_of_many_blocks_keeps_its_values_and_line_numbers(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(text, "_BLOCK", 16)
    A = np.random.default_rng(0).standard_normal((20, 4))
    lines = WRITERS[kind](A).decode().splitlines()
    np.testing.assert_array_equal(read(tmp_path, "\n".join(lines)), A)
    lines[16] += "x"
    with pytest.raises(ValueError, match=r"line 17: .*x' is not a number"):
        read(tmp_path, "\n".join(lines))


def test_a_file_can_give_its_own_right_hand_side(tmp_path):
    b = np.array([1.0, -2.5, 3.0])
    path = saved(tmp_path, harwell_boeing(MATRIX, "RSA", rhs=b))
    np.testing.assert_array_equal(read_vector(path), b)
    np.testing.assert_array_equal(dense(read_matrix(path)), MATRIX)
    np.testing.assert_array_equal(read_vector(saved(tmp_path, "1 1:7\n-2.5\n+3 2:1\n")), b)


def test_real_matrix_market_files_agree_with_scipy(data):
    for name in ("bcsstk01", "bcsstk02", "nos4"):
        path = data(f"suitesparse/{name}.mtx")
        A = read_matrix(path)
        assert isinstance(A, sparse.csr_array)
        assert A.indices.dtype == np.int32
        np.testing.assert_array_equal(A.toarray(), scipy.io.mmread(path, spmatrix=False).toarray())
