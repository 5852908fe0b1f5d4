"""Tables as pandas, R, Julia and Octave save them: read right, or told how to be."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

from storage import ReadWarning, read_matrix, read_vector
from storage._formats import clean
from tests.data_files.writers import WRITERS, dense, read, saved

SQUARE, DIAGONAL = [[6.5, 0.25], [3, 8]], [[6.5, 0], [0, 8]]
OCTAVE = "# Created by Octave 9.1.0\n# name: s\n# type: string\n# elements: 1\n# length: 1\n7\n\n"
OCTAVE += "# name: M\n# type: "
BOEING = "t\n 3 1 1 1 0\nRUA 2 2 2 0\n(1X,3I1) (2(1X,I3)) (2(1P,E10.3))\n 123\n   1   2\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0,1\n6.5,0.25\n3.0,8.0\n", SQUARE),
        ("0,1\n6.5,0.25\n3.5,8.5\n", [[6.5, 0.25], [3.5, 8.5]]),
        (",Unnamed: 0,Unnamed: 0.1,u,v\n0,5,9,6.5,0.25\n1,2,4,3,8\n", SQUARE),
        (",Unnamed: 0,0,1\n0,5,6.5,0.25\n1,2,3,8\n", SQUARE),
        (",0,1\n7,6.5,0.25\n2,3.0,8.0\n", SQUARE),
        (",,u,v\na,1,6.5,0.25\na,2,3,8\n", SQUARE),
        ('"u" "v"\n"4" 6.5 0.25\n"9" 3 8\n', SQUARE),
        ('"4" 6.5 0.25\n"9" 3 8\n', SQUARE),
        ('"400","450"\n6.5,0.25\n3,8\n', SQUARE),
        ("u,v\n4,6.5,0.25\n9,3.0,8.0\n", SQUARE),
        ("id,u,v\n4,6.5,0.25\n9,3,8\n", SQUARE),
        ("u,index\n6.5,-1\n3,8\n", [[6.5, -1], [3, 8]]),
        ("Unnamed: 0,u,v\n0,0,6.5,0.25\n1,1,3.0,8.0\n", SQUARE),
        ('"id" "u" "v"\n"1" 4 6.5 0.25\n"2" 9 3 8\n', SQUARE),
        (",0,1\n0,6.5,0.25\n0,3.0,8.0\n", SQUARE),
        ("day,u,v\n2024-01-01,6.5,0.25\n2024-01-02,3,8\n", SQUARE),
        ("leaf,500,620\nx,6.5,0.25\ny,3.0,8.0\n", SQUARE),
        ('"","i","j","x"\n"1",1,1,6.5\n"2",2,2,8\n', DIAGONAL),
        ("row,col,data\n0,0,6.5\n1,1,3\n1,1,5\n", DIAGONAL),
        ("u,v\n6.5,True\n3,FALSE\n", [[6.5, 1], [3, 0]]),
        ('Run 2\n""\nload\n6.5\n3\n', [[6.5], [3]]),
        ("1.5 + 2.0im\t0.0 - 1.0im\n", [[1.5 + 2j, -1j]]),
        ("# Column indices are zero-based\n1 1:6.5\n1 2:8\n", [[0, 6.5, 0], [0, 0, 8]]),
        ("1 1: 6.5 2: .25\n1 1:3 2:  8\n", SQUARE),
        ("%%MatrixMarket matrix coordinate float general\n2 2 2\n1 1 6.5\n2 2 8\n", DIAGONAL),
        (BOEING + " 6.500E+00 8.000E+00\n", DIAGONAL),
        (OCTAVE + "matrix\n# rows: 2\n# columns: 2\n 6.5 0.25\n 3 8\n", SQUARE),
        (OCTAVE + "diagonal matrix\n# rows: 2\n# columns: 2\n6.5\n8\n", DIAGONAL),
        (OCTAVE + "sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 6.5\n2 2 8\n", DIAGONAL),
        (OCTAVE + "int32 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4\n", [[1, 3], [2, 4]]),
        (OCTAVE + "complex matrix\n# rows: 1\n# columns: 2\n (1,2) (0,-1)\n", [[1 + 2j, -1j]]),
        # These are matrices, although they begin with whole numbers.
        ("1,1,1\n0.5,1.5,2.5\n0.25,2.25,6.25\n", np.vander([0.5, 1.5, 2.5], 3, True).T.tolist()),
        ("t,y\n0,6.5\n1,0.25\n2,3.0\n", [[0, 6.5], [1, 0.25], [2, 3]]),
        ("1 1 0.5\n1 2 1.5\n1 3 2.5\n", [[1, 1, 0.5], [1, 2, 1.5], [1, 3, 2.5]]),
    ],
)
@pytest.mark.filterwarnings("ignore::storage.ReadWarning")
def test_the_evidence_settles_it(tmp_path, content, expected):
    assert read(tmp_path, content).tolist() == expected


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("row,col,value\n1,1,5\n", "base", {1: [[5]], 0: [[0, 0], [0, 5]]}),
        ("1,234;5\n", "decimal", {"comma": [[1.234, 5]], "point": [[1234, 5]]}),
        ("1.234;5\n", "decimal", {"point": [[1.234, 5]], "comma": [[1234, 5]]}),
        ("a,1.5\nb,2\nTotal,3.5\n", "footer", {1: [[1.5], [2]]}),
        ("u,v,3\n1,2,3\n", "header", {True: [[1, 2, 3]]}),
        ("6\n0,25\n3,5\n", "decimal", {"comma": [[6], [0.25], [3.5]]}),
    ],
)
def test_a_refusal_names_the_option_that_ends_it(tmp_path, content, option, readings):
    with pytest.raises(ValueError) as refusal:
        read(tmp_path, content)
    for value, expected in readings.items():
        assert f"{option}={value!r}" in str(refusal.value)
        assert read(tmp_path, content, **{option: value}).tolist() == expected


@pytest.mark.filterwarnings("error::storage.ReadWarning")
@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(4, 9), st.integers(1, 4)),
    digits=st.sampled_from([1, 3, 17]),
    names=st.sampled_from([None, "words", "from 1", "wavelengths"]),
    rows=st.sampled_from(["all", "filtered", "shuffled", "named", "saved before"]),
    options=st.fixed_dictionaries(
        {
            "header": st.booleans(),
            "index": st.booleans(),
            "index_label": st.sampled_from([None, None, False, "id"]),
            "sep": st.sampled_from(",,;\t "),
            "quoting": st.sampled_from([0, 0, 1, 2]),
            "decimal": st.sampled_from("..,"),
        }
    ),
)
def test_a_frame_comes_back_or_asks(tmp_path_factory, seed, shape, digits, names, rows, options):
    rng, (m, n) = np.random.default_rng(seed), shape
    # A column such as 1,3 above 0,9 is also two columns of whole numbers.
    assume(n > 1 or digits == 17 or options["decimal"] == "." or options["index"])
    # One whole number above decimals is also how a vector such as exp(−t) begins.
    assume(n > 1 or names in (None, "words") or not options["header"])
    columns = {
        "words": [f"x{j}" for j in range(n)],
        "from 1": range(1, n + 1),
        "wavelengths": range(400, 400 + 50 * n, 50),
    }.get(names)
    frame = pd.DataFrame(rng.standard_normal((2 * m, n)).round(digits), columns=columns)
    frame = {
        "filtered": frame.iloc[np.sort(rng.choice(2 * m, m, replace=False))],
        "shuffled": frame.sample(frac=1, random_state=seed),
        "named": frame.rename(index="row {}".format),
    }.get(rows, frame)
    expected, again = frame.to_numpy(), rows == "saved before" and options["header"]
    content = (frame.reset_index(names="Unnamed: 0") if again else frame).to_csv(**options)
    truth = {
        "header": options["header"],
        "index": options["index"] + again or False,
        "decimal": options["decimal"],
        "separator": options["sep"],
        "triplets": False,
    }
    passed = {}
    while True:
        try:
            back = read(tmp_path_factory.getbasetemp(), content, **passed)
            break
        except (ValueError, ReadWarning) as error:
            named = re.findall(r"(\w+)=", str(error).replace("drop=", "index="))
            asked = (truth.keys() - passed.keys()) & set(named)
            assert asked, f"{error}\n{content}"
            passed |= {name: truth[name] for name in asked}
    assert back.tolist() == expected.tolist(), content


def test_shape_base_and_target(tmp_path):
    assert read(tmp_path, "1 1 5\n", triplets=True, base=0, shape=(2, 3))[1].tolist() == [0, 5, 0]
    assert read(tmp_path, "1 1:5\n", base=0, shape=(1, 3)).tolist() == [[0, 5, 0]]
    path = saved(tmp_path, ",u,y,v\n3,6.5,1,0.25\n8,3,2,8\n")
    for target in ("y", 3, -2):
        assert read_matrix(path, target=target).tolist() == SQUARE
        assert read_vector(path, target=target).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1,2\n", {"header": 0}, "header must be true or false"),
        ("1,2\n", {"index": 0}, "index must be"),
        ("1,2\n", {"shape": (2, 1)}, r"its shape is \(1, 2\)"),
        ("1,2\n", {"variable": "A"}, "variable does not apply to a table"),
        ("u,v\n1,2\n", {"target": "w"}, "one of 'u', 'v'"),
        ("3 1 5\n", {"triplets": True, "shape": (2, 2)}, r"entry 1 is at \(3, 1\)"),
        ("1,2\n3,TRUE\n", {}, "'TRUE' is not a number"),
        (WRITERS["mtx array"](np.eye(2)), {"header": True}, "does not apply to Matrix Market"),
        ("version https://git-lfs.github.com/spec/v1\nsize 77\n", {}, "Git LFS pointer"),
        (b"ARROW1\0\0" + bytes(99), {}, "Feather"),
        (b"CDF\1" + bytes(99), {}, "netCDF"),
        (b"RDX3\nX\n" + bytes(99), {}, "an R workspace"),
        (OCTAVE + "permutation matrix\n# size: 2\n2\n1\n", {}, "permutation matrix"),
        (
            "%%MatrixMarket matrix coordinate real symmetric\n200000000 200000000 1\n1 1 1\n",
            {},
            "over the limit",
        ),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


@pytest.mark.first_case
@pytest.mark.parametrize("place", [65536, 0, 69999])
def test_a_long_line_is_never_cut(tmp_path, place, monkeypatch):
    monkeypatch.setattr(clean, "_COLUMN_BYTES", 0)
    monkeypatch.setattr(clean, "_PIECE_BYTES", 4 * 65536 - 1)
    rows = ["1.5,2.5,3.5,4.5"] * 70000
    rows[place] = "1,5,2.5,3.5,4.5"
    with pytest.raises(ValueError, match=f"line {place + 1 if place else 2}: expected"):
        read(tmp_path, "\n".join(rows))


def outcome(path, least_bytes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clean, "LEAST_BYTES", least_bytes)
        try:
            return dense(read_matrix(path)).tolist()
        except ValueError:
            return None


VALUES = np.random.default_rng(0).standard_normal((30, 3)) * np.logspace(-9, 9, 30)[:, None]
CLEAN = [
    WRITERS["mtx coordinate"](VALUES),
    WRITERS["mtx coordinate"](VALUES.T @ VALUES),
    WRITERS["mtx array"](VALUES),
    b"%%MatrixMarket matrix coordinate integer general\n2 20 3\n1 11 15\n2 12 -37\n1 1 4\n",
    b"%%MatrixMarket matrix coordinate pattern symmetric\n12 12 2\n11 1\n12 10\n",
    pd.DataFrame(VALUES).to_csv().encode(),
    pd.DataFrame(VALUES).add_prefix("x").to_csv(sep=";", decimal=",", index=False).encode(),
    pd.DataFrame(VALUES).to_csv(sep=" ", header=False, index=False, lineterminator="\r\n").encode(),
]


@pytest.mark.parametrize("content", CLEAN, ids=range(len(CLEAN)))
def test_a_clean_file_goes_to_a_library(tmp_path, content, monkeypatch):
    path = saved(tmp_path, content)
    expected = outcome(path, 10**9)
    monkeypatch.delattr("storage._formats.table.read")
    monkeypatch.delattr("storage._formats.matrix_market.read")
    assert outcome(path, 0) == expected and expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::storage.ReadWarning")
@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    content=st.sampled_from(CLEAN),
    place=st.integers(1, 36),
    cut=st.integers(0, 3),
    text=st.text('05.,;-+eEDx%#_ "\0\t\r\n', max_size=3),
)
def test_the_libraries_get_nothing_that_they_would_misread(
    tmp_path_factory, content, place, cut, text
):
    damaged = content[:-place] + text.encode() + content[-place:][cut:]
    path = saved(tmp_path_factory.getbasetemp(), damaged)
    assert outcome(path, 0) == outcome(path, 10**9)


@pytest.mark.slow
def test_a_large_file_is_read_to_the_bit(tmp_path):
    A = sparse.random_array((900, 900), density=0.1, format="csr", rng=0).toarray()
    for content in (WRITERS["mtx coordinate"](A), pd.DataFrame(A).to_csv()):
        np.testing.assert_array_equal(read(tmp_path, content), A)
