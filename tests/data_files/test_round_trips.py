import bz2
import gzip
import lzma

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from storage import read_matrix
from storage._formats import FormatError, read_vector, write_vector
from storage._formats.source import TooLarge
from tests.data_files import writers
from tests.data_files.writers import COMPLEX_WRITERS, MATRIX, WRITERS, captured, dense, read, saved

reals = st.just(0.0) | st.floats(-1e300, 1e300)
complexes = st.builds(complex, reals, reals)
shapes = array_shapes(min_dims=2, max_dims=2, max_side=6)
squares = st.integers(1, 6).map(lambda n: (n, n))
COMPRESSORS = [bytes, gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips")


@pytest.mark.parametrize("kind", WRITERS)
@given(A=arrays(float, shapes, elements=reals), compress=st.sampled_from(COMPRESSORS))
def test_real_matrices_come_back_exactly(folder, kind, A, compress):
    back = read(folder, compress(WRITERS[kind](A)))
    np.testing.assert_array_equal(back, A, strict=True)


@pytest.mark.first_case
@pytest.mark.parametrize("kind", COMPLEX_WRITERS)
@settings(max_examples=15)
@given(A=arrays(complex, shapes, elements=complexes))
def test_complex_matrices_keep_their_imaginary_part(folder, kind, A):
    back = read(folder, WRITERS[kind](A))
    assert back.shape == A.shape
    np.testing.assert_array_equal(back, A)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("symmetry", "letter"), [("symmetric", "S"), ("skew-symmetric", "Z"), ("hermitian", "H")]
)
@given(B=arrays(complex, squares, elements=complexes))
def test_one_triangle_gives_the_whole_matrix(folder, symmetry, letter, B):
    A = {"S": B + B.T, "Z": B - B.T, "H": B + B.conj().T}[letter]
    for content in (
        captured(scipy.io.mmwrite, A, symmetry=symmetry),
        captured(scipy.io.mmwrite, sparse.coo_array(A), symmetry=symmetry),
        writers.harwell_boeing(A, f"C{letter}A"),
    ):
        np.testing.assert_array_equal(read(folder, content), A)


@given(A=arrays(np.int16, shapes))
def test_integers_and_patterns(folder, A):
    for kind in ("mtx coordinate", "mtx array", "mat", "npy", "npz csr"):
        np.testing.assert_array_equal(read(folder, WRITERS[kind](A)), A.astype(float), strict=True)
    if A.any():  # SciPy writes no pattern without entries.
        pattern = captured(scipy.io.mmwrite, sparse.coo_array(A), field="pattern")
        np.testing.assert_array_equal(read(folder, pattern), A != 0)
    np.testing.assert_array_equal(read(folder, writers.harwell_boeing(A, "PRA")), A != 0)
    np.testing.assert_array_equal(read(folder, WRITERS["mat sparse"](A != 0)), A != 0)


def test_harwell_boeing_as_scipy_writes_it(folder):
    A = sparse.random_array((30, 30), density=0.3, rng=0, format="csc") * -7.5
    scipy.io.hb_write(folder / "A.rua", A)
    np.testing.assert_array_equal(dense(read_matrix(folder / "A.rua")), A.toarray())


@pytest.mark.first_case
@pytest.mark.parametrize("suffix", ["csv", "txt", "mtx", "npy", "npz", "mat", "CSV.gz", "mtx.xz"])
@settings(max_examples=15)
@given(x=st.lists(reals, min_size=1).map(np.array) | st.lists(complexes, min_size=1).map(np.array))
def test_a_written_solution_reads_back_exactly(folder, suffix, x):
    write_vector(folder / f"x.{suffix}", x)
    np.testing.assert_array_equal(read_vector(folder / f"x.{suffix}"), x, strict=True)


edits = st.tuples(
    st.floats(0, 1, exclude_max=True),
    st.sampled_from([0, 1, 1, 1, 4, 10**6]),
    st.binary(max_size=2)
    | st.sampled_from([b"\n", b",", b'"', b" ", b"-", b"9" * 12, b"\xff" * 4]),
)


@pytest.mark.first_case
@pytest.mark.filterwarnings("error", "ignore::storage.ReadWarning")
@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=100)
@given(changes=st.lists(edits, min_size=1, max_size=3))
def test_a_mutated_file_gives_a_matrix_or_names_its_fault(folder, kind, changes):
    data = bytearray(WRITERS[kind](MATRIX))
    for where, removed, inserted in changes:
        position = int(where * len(data))
        data[position : position + removed] = inserted
    path = saved(folder, data)
    try:
        A = read_matrix(path, limit=10**6)
    except (FormatError, TooLarge) as error:
        assert str(error).startswith(str(path))
        assert "\n" not in str(error)
    else:
        assert A.ndim == 2
        assert np.isfinite(A @ np.zeros(A.shape[1])).all()
