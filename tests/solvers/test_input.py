"""Input that is refused with its cause, and input that just works."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solvers import Capped, Greedy, Quantile, Sketches, Uniform, Weighted, solve
from solvers.registry import METHODS
from tests.solvers import problems

A = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])
X = np.array([1.0, -2, 3])
B = A @ X
INDEFINITE = np.array([[1.0, 2, 0], [2, 1, 0], [0, 0, 1]])


def spoiled(array, place, value):
    array = array.copy()
    array[place] = value
    return array


def out_of_range():
    matrix = sp.csr_array(A)
    matrix.indices[-1] = 7
    return matrix


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"b": spoiled(B, 1, np.inf)}, r"b\[1\] is inf"),
        ({"x0": spoiled(X, 2, np.nan)}, r"x0\[2\] is nan"),
        ({"A": spoiled(A, (1, 2), np.nan), "b": 0 * B}, r"A\[1, 2\] is nan"),
        ({"A": A * 1e200}, "scale the equations"),
        ({"A": A * 1e-200}, "scale the equations"),
        ({"A": B}, r"A has shape \(3,\)"),
        ({"A": np.empty((0, 3))}, r"A has shape \(0, 3\)"),
        ({"A": [[1, 2], [3]]}, "A is ragged"),
        ({"A": [["1"]]}, "array of numbers"),
        ({"A": np.ma.masked_equal(A, 0)}, "masked"),
        ({"A": out_of_range()}, "not a valid sparse matrix"),
        ({"b": B[:2]}, r"b has shape \(2,\), but A has 3 rows"),
        ({"b": B[None]}, r"b has shape \(1, 3\)"),
        ({"x0": X[:2]}, r"x0 has shape \(2,\), but A has 3 columns"),
        ({"x0": np.ones((3, 2))}, r"x0 has shape \(3, 2\)"),
        ({"rule": Greedy(4)}, "tau is 4.*q = 3"),
        ({"rule": Capped(tau2=4)}, "tau2 is 4"),
        ({"rule": Weighted([1, 2])}, "weights has 2 entries"),
        ({"rule": "greedy"}, "rule is 'greedy'"),
        ({"rule": Uniform}, "rule is <class"),
        ({"omega": 2}, "omega is 2"),
        ({"omega": 0}, "omega is 0"),
        ({"gamma": -0.1}, "gamma is -0.1"),
        ({"gamma": np.nan}, "gamma is nan"),
        ({"gamma": "auto"}, "gamma is 'auto'"),
        ({"rtol": -1}, "rtol is -1"),
        ({"maxiter": 1.5}, "maxiter is 1.5"),
        ({"seed": -1}, "seed is -1"),
        ({"time_limit": "1"}, "time_limit is '1'"),
        ({"trace": "yes"}, "trace is 'yes'"),
        ({"method": "kacmarz"}, "did you mean 'kaczmarz'"),
        ({"method": "cd", "A": np.triu(A)}, "not symmetric"),
        ({"method": "cd", "A": sp.csr_array(np.triu(A))}, "not symmetric"),
        ({"method": "cd", "A": spoiled(A, (1, 1), 0)}, r"A\[1, 1\] is 0"),
        ({"method": "cd", "A": A[:2], "b": B[:2]}, "not square"),
        ({"method": "cd", "A": A * 1j + A}, "not Hermitian"),
        ({"method": "spectral", "A": INDEFINITE}, "not positive definite"),
        ({"method": "block_cd", "A": INDEFINITE}, "not positive definite"),
        ({"G": INDEFINITE}, "G is not positive definite"),
        ({"G": sp.csr_array(INDEFINITE)}, "G is not positive definite"),
        ({"G": np.ones((3, 3))}, "G is not positive definite"),
        ({"G": sp.csr_array(np.ones((3, 3)))}, "G is not positive definite"),
        ({"G": [1, -1, 1]}, r"G\[1, 1\] is -1"),
        ({"G": np.triu(A)}, "G is not symmetric"),
        ({"G": "jacoby"}, "did you mean 'jacobi'"),
        ({"G": "jacobi", "method": "direct"}, "'direct' does not support G"),
        ({"G": "sketch", "method": "cg"}, 'use G="jacobi"'),
        ({"G": "normal", "method": "cg_ls", "memory": 10}, "more than memory=10"),
        ({"G": [1, 1]}, "G has shape"),
        ({"G": A + 0j}, "G is complex"),
        ({"method": Sketches(np.eye(3), INDEFINITE)}, "B is not positive definite"),
        ({"method": Sketches([np.ones(2)])}, r"S\[0\] has shape \(2,\)"),
        ({"method": Sketches(sp.csr_array(1j * A))}, "S is complex"),
        ({"method": "cg", "gamma": 0.3}, "'cg' does not support gamma=0.3"),
        ({"method": "steepest", "rule": Greedy(2)}, "q = 1"),
        (
            {"method": "cd", "rule": Quantile()},
            "does not support rule=Quantile.*use method auto or kaczmarz",
        ),
        ({"method": "cd", "bounds": (0, None)}, "does not support bounds"),
        ({"method": "cd_ls", "b": B * 1j}, "does not support a complex system"),
        ({"method": "kaczmarz", "block_size": 2}, "does not support block_size"),
        ({"method": "gaussian", "memory": 10}, "memory is 10"),
        ({"block_size": 4}, "block_size is 4"),
        ({"blocks": [[0, 1]]}, "leaves out row 2"),
        ({"blocks": [[0, 1], [3]]}, r"blocks\[1\] is \[3\]"),
        ({"gamma": "adaptive", "omega": 1.5}, "leave out omega"),
        ({"bounds": (0, 1), "gamma": 0.1}, "neither momentum"),
        ({"bounds": (1, 0)}, "swap the two"),
        ({"bounds": 0}, "bounds is 0"),
    ],
)
def test_refusals_name_their_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**{"A": A, "b": B, **arguments})


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("method", METHODS)
def test_one_bad_entry_is_found_by_every_method(method, value, store):
    matrix = A if problems.is_for_square(method) else np.tile(A, (200, 1))
    with pytest.raises(ValueError, match=rf"A\[1, 2\] is {value}"):
        solve(store(spoiled(matrix, (1, 2), value)), matrix @ X, method=method, seed=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Greedy(0),
        lambda: Greedy(2.5),
        lambda: Capped(1.5),
        lambda: Quantile(0),
        lambda: Weighted([0, 0]),
        lambda: Weighted([1, -1]),
    ],
)
def test_rules_check_their_parameters(make):
    with pytest.raises((ValueError, TypeError), match=r"(tau|theta|quantile|weights) is"):
        make()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_duplicates(array):
    """CSR in which each entry is stored as two halves, in descending order of column."""
    columns = np.tile([2, 1, 0], 6)
    return sp.csr_array((np.tile(array[:, ::-1] / 2, 2).ravel(), columns, [0, 6, 12, 18]))


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda a: a.astype(int),
    "float32": lambda a: a.astype(np.float32),
    "big_endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "read_only": read_only,
    "duplicates": with_duplicates,
    "int8_sparse": lambda a: sp.csr_array(a.astype(np.int8)),
    **{kind: getattr(sp, f"{kind}_array") for kind in ("csr", "csc", "coo", "lil", "dok", "dia")},
    "csr_matrix": sp.csr_matrix,
}


@pytest.mark.parametrize("method", ["auto", "kaczmarz", "cd"])
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_input_works_and_is_left_alone(form, method):
    matrix, b, x0 = FORMS[form](A), read_only(B[:, None]), [1, 1, 1]
    before = copy.deepcopy(matrix)
    assert_allclose(solve(matrix, b, method=method, x0=x0, seed=0).x, X, atol=1e-8)
    assert repr(matrix) == repr(before)
    if form == "duplicates":
        assert np.array_equal(matrix.data, before.data)


def test_duplicates_of_a_small_integer_type_do_not_overflow():
    matrix = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert_allclose(solve(matrix, [400]).x, [2])
